"""All that a run or a sweep must know of a dataset: its stream, labels, features and tests."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import torch
from torch import Tensor, nn

from trg_torch.checks.inputs import whole_number
from trg_torch.features.encoding import encode
from trg_torch.features.images import Gradients, Pixels
from trg_torch.kernels.parallel import map_in_threads
from trg_torch.model import TRG
from trg_torch.tasks.options import DataOptions

_CHUNK_FRAMES = 4096
_CHUNK_VALUES = 2**23
_FRAMES_A_THREAD = 500
_VALUES_KEPT = 2**26  # a stream with more in its vectors is encoded anew on every pass


def frames_per_chunk(values_per_frame: int) -> int:
    return max(1, min(_CHUNK_FRAMES, _CHUNK_VALUES // values_per_frame))


@dataclass(frozen=True)
class HeldOut:
    """One way to score a model on data that it was not trained on.

    Attributes:
        key: Its name in metrics.json.
        heading: Its name in a table.
        frames: (N, ...) raw frames.
        targets: (N,) their classes.
        online: Whether the frames are taken in order by the online pass, not by nearest node.
        visits: (T,) indices of the frames that a sequence passes, for the Averaged Accuracy.
    """

    key: str
    heading: str
    frames: Tensor
    targets: Tensor
    online: bool = False
    visits: Tensor | None = None


class Task:
    """A stream that has a length and can be sliced into raw frames. Data is loaded on first use.

    Attributes:
        options: The options, with the dataset's defaults filled in.
        validation: Whether `held_out` comes from the training data, for choosing settings.
        class_names: The name of each class.
        features: The module that stands in front of the graph, if any.
        paper_rule: Which of the paper's two rules a run is compared with.
        layout: How `open_recording` must read new data for a model of this task.
        device: Where features are computed and models are built.
        feature_seconds: The time that the features have taken.
        breaks: Positions at which another recording begins.
    """

    class_names: list[str]
    features: nn.Module | None = None
    paper_rule = "paper"
    layout: dict[str, Any]
    device = torch.device("cpu")
    feature_seconds = 0.0
    breaks: Sequence[int] = ()

    def __init__(self, options: DataOptions, *, validation: bool = False, **defaults: Any) -> None:
        whole_number("--seed", options.seed, 0, 2**62)
        for name in ("epochs", "clips", "frames_per_clip", "steps", "test_steps"):
            if (count := getattr(options, name)) is not None:
                whole_number(f"--{name.replace('_', '-')}", count, 1, 10**9)
        if options.labels not in (None, "all"):
            whole_number("--labels", options.labels, 0, 10**9)
        defaults = {"epochs": 1, **defaults}
        unset = {name: value for name, value in defaults.items() if getattr(options, name) is None}
        self.options, self.validation = replace(options, **unset), validation
        self.forget_vectors()

    def to(self, device: torch.device | str) -> Self:
        self.device = torch.device(device)
        self.forget_vectors()
        return self

    def forget_vectors(self) -> None:
        """Drop what was kept, as after a change of the features."""
        self._kept_vectors: Tensor | None = None
        self._kept_rows = range(0)
        self._test_vectors: list[tuple[Tensor, Tensor]] = []

    @property
    def targets(self) -> Tensor:
        """(T,): the class of each frame, -1 where it is unknown. Never shown to a learner."""
        raise NotImplementedError

    def __getitem__(self, rows: slice) -> Tensor:
        raise NotImplementedError

    @cached_property
    def held_out(self) -> list[HeldOut]:
        """The ways to score a model. The first is by nearest node, and is `test_accuracy`."""
        return []

    def failures(self) -> list[str]:
        """For each label file of which nothing could be placed, why."""
        return []

    def notes(self) -> list[str]:
        """Lines about the data, for the user."""
        return []

    def facts(self) -> dict[str, Any]:
        """Numbers about the data, for metrics.json."""
        return {}

    def scales(self, rule: str | None) -> dict[str, float]:
        """The ε and σ that the dataset's protocol sets for `rule`, if it sets them."""
        return {}

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def epochs(self) -> int:
        return self.options.epochs or 1

    @property
    def feature_name(self) -> str:
        return self.options.features or "as read"

    @cached_property
    def chunk_size(self) -> int:
        return frames_per_chunk(self[:1].numel())

    @cached_property
    def labels(self) -> Tensor:
        """(T,): the labels that the options ask for, -1 for the rest."""
        return self.draw_labels(self.options.labels or 0, self.options.seed)

    def draw_labels(self, count: int | str, seed: int) -> Tensor:
        """(T,) with `count` labels, or "all", spread equally over the classes."""
        if isinstance(count, str):
            return self.targets
        from trg_datasets import choose_labels  # slow to import, and a recording needs none

        return choose_labels(self.targets, count, seed=seed)

    def chunks(self) -> Iterator[slice]:
        """The rows of one pass over the stream."""
        size = self.chunk_size
        return (slice(first, first + size) for first in range(0, len(self), size))

    def examples(self, labels: Tensor) -> tuple[Tensor, Tensor]:
        """The raw frames that have a label, and those labels: all that a supervised model gets."""
        frames = [self[rows][labels[rows] >= 0] for rows in self.chunks()]
        return torch.cat(frames), labels[labels >= 0]

    def encode(self, frames: Tensor) -> Tensor:
        """(N, D) on the device: raw frames as the graph sees them."""
        if self.features is None:
            return frames.to(self.device)
        start = time.perf_counter()
        run = partial(encode, self.features.to(self.device), device=self.device)
        if isinstance(self.features, Gradients) and self.device.type == "cpu":
            vectors = torch.cat(map_in_threads(run, frames.split(_FRAMES_A_THREAD)))
        else:
            vectors = run(frames)
        self.feature_seconds += time.perf_counter() - start
        return vectors

    def encode_rows(self, rows: slice) -> Tensor:
        """`vectors`, computed anew."""
        return self.encode(self[rows])

    def vectors(self, rows: slice) -> Tensor:
        """(N, D): the stream's consecutive `rows` as the graph sees them. Do not change them."""
        if self.features is None:
            return self[rows]  # the graph moves them itself
        wanted, kept = range(len(self))[rows], self._kept_rows
        if (
            self._kept_vectors is not None
            and kept.start <= wanted.start <= wanted.stop <= kept.stop
        ):
            return self._kept_vectors[rows]
        vectors = self.encode_rows(rows)
        cheap = isinstance(self.features, Pixels)
        if wanted and not cheap and len(self) * vectors.shape[1] <= _VALUES_KEPT:
            if self._kept_vectors is None:
                self._kept_vectors = vectors.new_empty(len(self), vectors.shape[1])
            self._kept_vectors[rows] = vectors
            follows = kept.start <= wanted.start <= kept.stop
            self._kept_rows = range(kept.start, wanted.stop) if follows else wanted
        return vectors

    def encode_ahead(self) -> None:
        """Compute the stream's vectors now, if they are of a kind that is kept."""
        for rows in self.chunks():
            self.vectors(rows)
            if self._kept_vectors is None:
                return

    def test_vectors(self, test: HeldOut) -> Tensor:
        """(N, D): the frames of `test` as the graph sees them, computed once."""
        for frames, vectors in self._test_vectors:
            if frames is test.frames:
                return vectors
        self._test_vectors.append((test.frames, self.encode(test.frames)))
        return self._test_vectors[-1][1]

    @property
    def held_out_vectors(self) -> list[HeldOut]:
        """`held_out`, for a model without features."""
        return [replace(test, frames=self.test_vectors(test)) for test in self.held_out]

    def build_model(self, **settings: Any) -> TRG:
        """A fresh model, with the task's features and scales unless `settings` has others."""
        if not {"epsilon", "sigma"} <= settings.keys():
            settings = {**self.scales(settings.get("rule")), **settings}
        model = TRG(max(1, len(self.class_names)), **{"features": self.features, **settings})
        return model.to(self.device)

    def fingerprint(self) -> str:
        """A digest of the frames, the labels and the class names."""
        digest = hashlib.sha256(repr(self.class_names).encode())
        digest.update(self.labels.contiguous().numpy().data)
        for part in self._contents():
            digest.update(part.contiguous().numpy().data)
        return digest.hexdigest()[:32]

    def _contents(self) -> Iterable[Tensor]:
        return (self[rows] for rows in self.chunks())
