"""The MNIST video and the random walks over MNIST."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import torch
from torch import Tensor, nn

from trg_datasets import MNISTVideo, MNISTWalk, load_mnist
from trg_torch.features.images import Gradients, Pixels
from trg_torch.graph.scales import estimate_scales
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.task import HeldOut, Task

_PAPER_SCALES = {"epsilon": 3.0, "sigma": 3.0}
_FEATURES: dict[str | None, type[nn.Module]] = {"gradients": Gradients, "pixels": Pixels}
_FRAMES_KEPT = 65_536  # a longer video is rendered anew on every pass


class DigitTask(Task):
    def __init__(
        self, options: DataOptions, *, classes: int, side: int, validation: bool, **defaults: Any
    ) -> None:
        super().__init__(options, validation=validation, features="gradients", **defaults)
        self.features = _FEATURES[self.options.features]()
        self.class_names = [str(digit) for digit in range(classes)]
        self.layout = {
            "kind": "array",
            "frame_size": [side, side],
            "colour": False,
            "class_names": self.class_names,
        }

    def with_features(self, name: Literal["pixels", "gradients"]) -> Self:
        """The task on other features. It shares the frames that this one has loaded."""
        other = copy(self)
        other.options, other.features = replace(self.options, features=name), _FEATURES[name]()
        other.forget_vectors()
        return other

    def notes(self) -> list[str]:
        return [f"Digits from {self.options.data_dir or 'the bundled MNIST sample'}."]


class VideoTask(DigitTask):
    def __init__(self, options: DataOptions, *, validation: bool = False) -> None:
        super().__init__(options, classes=10, side=28, validation=validation, labels=30)

    @cached_property
    def video(self) -> MNISTVideo:
        options = self.options
        sizes: dict[str, Any] = {
            "num_clips": options.clips,
            "frames_per_clip": options.frames_per_clip,
        }
        given = {name: size for name, size in sizes.items() if size is not None}
        return MNISTVideo(options.seed, options.data_dir, **given)

    @property
    def targets(self) -> Tensor:
        return self.video.targets

    def __getitem__(self, rows: slice) -> Tensor:
        if len(self) <= _FRAMES_KEPT:
            return self.video.frames[rows]
        return self.video.render(*rows.indices(len(self))[:2])

    @cached_property
    def held_out(self) -> list[HeldOut]:
        if self.validation:
            digits, targets = self.video.validation()
        else:
            digits, targets = load_mnist("test", self.options.data_dir)
        return [HeldOut("test_accuracy", "test accuracy", digits, targets)]

    def scales(self, rule: str | None) -> dict[str, float]:
        as_printed = rule in ("paper", "reference") and self.options.features == "pixels"
        return _PAPER_SCALES if as_printed else {}


class FirstTenthTask(VideoTask):
    """The paper's validation: of the video's first tenth, 90% trains and the rest is scored."""

    @cached_property
    def _frames(self) -> Tensor:
        if len(self.video) < 20:
            raise ValueError("the video's first tenth needs 2 frames or more: raise --clips")
        return self.video.render(0, len(self.video) // 10)

    @property
    def targets(self) -> Tensor:
        return self.video.targets[: len(self._frames) * 9 // 10]

    def __getitem__(self, rows: slice) -> Tensor:
        return self._frames[: len(self)][rows]

    @cached_property
    def held_out(self) -> list[HeldOut]:
        rest = slice(len(self), len(self._frames))
        return [HeldOut("test_accuracy", "accuracy", self._frames[rest], self.video.targets[rest])]


class WalkTask(DigitTask):
    """Validation is a second walk over the training digits."""

    # A point has many predecessors, and the printed rule's temporal weights add up to diverge.
    paper_rule = "reference"

    def __init__(self, options: DataOptions, *, validation: bool = False) -> None:
        two = options.dataset == "mnist_walk01"
        classes, walks = (2, {"train_walk": "short", "test_walk": "short"}) if two else (3, {})
        super().__init__(
            options, classes=classes, side=16, validation=validation, labels=classes, **walks
        )
        self._train = f"01_{self.options.train_walk}_train" if two else "012_train"
        self._test = f"01_{self.options.test_walk}_test" if two else "012_test"

    @cached_property
    def walk(self) -> MNISTWalk:
        options = self.options
        return MNISTWalk(self._train, options.seed, options.data_dir, steps=options.steps)

    @cached_property
    def test_walk(self) -> MNISTWalk:
        options = self.options
        steps = MNISTWalk.PRINTED[self._test].steps
        sequence, seed = (
            (self._train, options.seed + 1) if self.validation else (self._test, options.seed)
        )
        return MNISTWalk(sequence, seed, options.data_dir, steps=options.test_steps or steps)

    @property
    def targets(self) -> Tensor:
        return self.walk.targets

    def __getitem__(self, rows: slice) -> Tensor:
        return _as_pictures(self.walk.points[self.walk.indices[rows]])

    def forget_vectors(self) -> None:
        super().forget_vectors()
        for cached in ("_point_vectors", "_scales_of_first_tenth"):
            vars(self).pop(cached, None)

    def vectors(self, rows: slice) -> Tensor:
        return self._point_vectors[self.walk.indices[rows]]

    @cached_property
    def _point_vectors(self) -> Tensor:
        return self.encode(_as_pictures(self.walk.points))

    @cached_property
    def held_out(self) -> list[HeldOut]:
        walk = self.test_walk
        digits, targets = _as_pictures(walk.points), walk.point_labels
        order = np.random.default_rng([self.options.seed, 3]).permutation(len(digits))
        permuted = digits[order], targets[order]
        return [
            HeldOut("test_accuracy", "nearest node", *permuted),
            HeldOut("online_accuracy", "online, permuted", *permuted, True),
            HeldOut(
                "averaged_accuracy", "averaged, test walk", digits, targets, True, walk.indices
            ),
        ]

    def draw_labels(self, count: int | str, seed: int) -> Tensor:
        if isinstance(count, str):
            return self.targets
        per_class, odd = divmod(count, len(self.class_names))
        if odd:
            raise ValueError(
                f"a walk labels as many points in each of its {len(self.class_names)} classes, so "
                f"--labels must be a multiple of {len(self.class_names)}, or all; got {count}"
            )
        return self.walk.label_points(per_class, seed=seed)

    def examples(self, labels: Tensor) -> tuple[Tensor, Tensor]:
        points = self.walk.indices[labels >= 0].unique()
        return _as_pictures(self.walk.points[points]), self.walk.point_labels[points]

    def scales(self, rule: str | None) -> dict[str, float]:
        return self._scales_of_first_tenth

    @cached_property
    def _scales_of_first_tenth(self) -> dict[str, float]:
        points, visits = self.walk.indices[: max(2, len(self) // 10)].unique(return_inverse=True)
        epsilon, sigma = estimate_scales(
            self.encode(_as_pictures(self.walk.points[points])).cpu()[visits]
        )
        return {"epsilon": epsilon, "sigma": sigma}

    def facts(self) -> dict[str, Any]:
        return {
            "walks": {
                walk.sequence: {
                    "drawn": walk.statistics()._asdict(),
                    "printed": MNISTWalk.PRINTED[walk.sequence]._asdict(),
                }
                for walk in (self.walk, self.test_walk)
            }
        }

    def notes(self) -> list[str]:
        lines = super().notes()
        if self.options.data_dir is None:
            lines.append("The paper's walks need full MNIST: give --data-dir.")
        for walk in (self.walk, self.test_walk):
            ours, paper = walk.statistics(), MNISTWalk.PRINTED[walk.sequence]
            lines.append(
                f"{walk.sequence}: {ours.steps:,} steps (paper {paper.steps:,}), "
                f"{sum(ours.visited):,} points visited ({sum(paper.visited):,}), "
                f"{ours.class_changes:,} class changes ({paper.class_changes:,})."
            )
        return lines

    def _contents(self) -> Iterable[Tensor]:
        return self.walk.points, self.walk.indices


def _as_pictures(points: Tensor) -> Tensor:
    return torch.unflatten(points, 1, (16, 16))
