"""The learner for whole recordings."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from trg_torch.checks.inputs import whole_number
from trg_torch.checks.lengths import Length
from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.kernels.threads import serial_blas
from trg_torch.model import TRG
from trg_torch.readers.recording import LEARNS, Recording
from trg_torch.storage import checkpoint
from trg_torch.timeline.agreement import Agreement
from trg_torch.timeline.arrays import as_recording, is_several
from trg_torch.timeline.conventions import Shape
from trg_torch.timeline.fitted import FittedRecording
from trg_torch.timeline.frames import node_budget
from trg_torch.timeline.given import as_rows, is_class_number, plain
from trg_torch.timeline.grid import two_sided
from trg_torch.timeline.idle_settings import warn_of_idle_settings
from trg_torch.timeline.inputs import encode_recording, files_of, warn_of_other_rate, with_clock
from trg_torch.timeline.learner import FrameLearner
from trg_torch.timeline.marking import Marking
from trg_torch.timeline.memory import Memory
from trg_torch.timeline.predictor import LoadedPredictor, Predictor, pack, unpack
from trg_torch.timeline.suggestions import Stretch
from trg_torch.timeline.time_index import are_times, time_index
from trg_torch.timeline.trained import Trained

SAVED_AS = "segmenter"


class Segmenter(Trained):
    """Label a whole recording from a handful of labels, and then others like it.

    It describes the recording at many time scales, scores each step by diffusion and by
    discriminative models, weighs those by held-out labels, and decodes the result into segments.
    `fit` and `predict` look ahead; `predict_online` never does. Results are NumPy arrays.
    It is a scikit-learn classifier whose rows are in the order of time.

    Args:
        window: "auto", a length in frames, or None for single frames without decoding.
        features: A module that maps raw frames, such as pictures, to vectors.
        scaling: "columns" centres and scales each column, "none" keeps the values, and "auto"
            scales unless the columns are already alike.
        device: Where features are computed and nodes are searched.
        background: The name or number of the class between events. Frames without a label are of
            it, as far as the recording was checked.
        event_length: Of events that are marked by single frames. By default, from the data.
        min_segment: Shorter segments become background, or go to their longer neighbour.
        min_gap: Shorter gaps between two segments of one class are closed.
        epoch: Each stretch of this length, from a file's start, has one class. Lengths are frames,
            or for a recording with a clock, times such as "30s".
        settings: Those of `TRG`, of which `eta`, `gamma` and `max_nodes` shape the graphs over
            windows. One that cannot act draws a warning.

    >>> x = np.random.default_rng(0).normal(size=(3000, 2))
    >>> x[1000:2000] *= 4  # no single row gives this away
    >>> y = np.full(3000, None)
    >>> y[[200, 2500]], y[[1200, 1700]] = "rest", "shake"
    >>> Segmenter().fit(x, y).segments()["class"].tolist()
    ['rest', 'shake', 'rest']
    """

    _memory: Memory | None = None

    @serial_blas
    def fit(
        self,
        x: Any,
        y: Any = None,
        *,
        breaks: Sequence[int] = (),
        checked_until: Length | None = None,
        after: Segmenter | None = None,
        model: TRG | None = None,
    ) -> Self:
        """Describe a recording and build its graphs, in place of any earlier one.

        Args:
            x: (T, D) as an array, a tensor or a DataFrame, with NaN for missing values; raw frames
                for `features`; what `open_recording` returns; or a list of any of these. A
                DataFrame's time index is its clock.
            y: (T,) labels of any type, with -1, None, NaN or "" for none; a table of spans; or
                for a list, a list of these.
            breaks: Positions at which another recording begins. Nothing crosses them.
            checked_until: How far each recording with labels was looked through for events: a
                length, or "end". By default, up to its last label.
            after: A model, fitted or loaded, whose classes and examples this one starts from.
            model: A `TRG` that has been fed `x` as read, to serve as the model of single frames.
        """
        like = model or (self._checked_model() if self._reset else self._unfed)
        features, device, settings = like.features, like.graph.device, like.settings
        memory, window = after.memory if after else None, self._checked_window()
        trained = after.layout | {LEARNS: True} if after and after.layout else None
        several = is_several(x, y, features, trained)
        source = recording = as_recording(
            x, breaks, several=several, features=features, scaling=self.scaling, trained=trained
        )
        labels, names, values = self._given_classes(y, recording, several, after)
        recording = recording if y is None else replace(recording, sources=[])
        if after is not None:
            warn_of_other_rate(recording, after._rate if after.uses_time else None)
            recording = with_clock(recording, after._rate)
        count = len(names or ()) or max(after.num_classes if after else 0, int(labels.max()) + 1)
        names, count, background = self._with_background(names, count, values)
        marking = Marking.of(recording, labels, background, checked_until)
        shape = Shape(self.conventions, recording, background)
        marking.edges = shape.edges

        if model is None and window is not None and "max_nodes" not in self.settings:
            settings["max_nodes"] = node_budget(recording)
        vectors = encode_recording(recording, features, device)[0]
        fitted = FittedRecording(vectors, marking, shape, memory, window, settings, device)
        warn_of_idle_settings(settings, uses_time=fitted.survey is not None)
        extent = fitted.event_extent(self.conventions.event_length, recording.rate)
        if after and after.event_extent and not (extent and self.conventions.event_length):
            extent = after.event_extent
        marking.extent = extent or (0, 0)
        if model is not None and after is None:
            fitted.frame_models.adopt(model, labels)

        self._unfed = TRG(features=features, **like.settings).to(device)
        self._source, self._several, self._reset, self._live = source, several, False, None
        self._recording, self.event_extent = fitted, extent
        layout = recording.layout
        if after is not None and not isinstance(x, Recording):  # an array would lose the names
            layout = after.layout | {"ranges": layout.get("ranges")}
        self.layout, self._rate = layout, recording.rate
        self.class_names, self.num_classes, self._class_values = names, count, values
        self._relabel(labels)
        return self

    def adapt(
        self, x: Any, y: Any = None, *, breaks: Sequence[int] = (), checked_until: Length = 0
    ) -> Self:
        """Go on to another recording, keeping what was learnt. Its labels `y` are corrections."""
        until = None if self.conventions.background is None and not checked_until else checked_until
        return self.fit(x, y, breaks=breaks, checked_until=until, after=self)

    @property
    def memory(self) -> Memory:
        """The labelled excerpts that a checkpoint keeps, and that `adapt` starts from."""
        if isinstance(learner := self._ready(), FrameLearner):
            return self._recording.memory(learner)
        if self._memory is None:
            raise ValueError(
                "this model keeps no examples, as it is a TRG alone or from version 0.2 or before, "
                "so it cannot be taught further; train it again, as from its config.yaml"
            )
        return self._memory

    @property
    def marking(self) -> Marking:
        """What the labels of the fitted recording imply."""
        self._fitted()
        return self._recording.marking

    @property
    def labels(self) -> np.ndarray:
        """(T,): the class number given to each frame, or -1."""
        self._fitted()
        return self._given.copy()

    @property
    @serial_blas
    def window_frames(self) -> float:
        """The time scale: the mean length of the windows, by their weights. 1 is single frames."""
        learner = self._ready()
        if isinstance(learner, FrameLearner) and self.uses_time and not learner.tells_classes_apart:
            return two_sided(self._recording.suggester.unlabelled_window)
        return two_sided(learner.window)

    @property
    def uses_time(self) -> bool:
        """False if `window` is None or the rows show no order, so that each is judged alone."""
        fitted = isinstance(self._predictor, FrameLearner)
        return self._recording.survey is not None if fitted else self._ready().uses_time

    @property
    @serial_blas
    def agreement(self) -> Agreement:
        """How well held-out labels are found again in what is decoded without them."""
        return self._fitted().agreement

    def add_labels(self, place: Any, label: Any, *, recording: int | None = None) -> None:
        """Label a position or a time, several, or a `slice` of them. A new label makes a class.

        Whole numbers are positions. After a list, they count within its `recording` if given.
        """
        rows, labels = self._rows(place, recording), self.labels
        labels[rows] = self._number_of(plain(label))
        self._relabel(labels)

    def remove_labels(self, place: Any, *, recording: int | None = None) -> None:
        """Take back whatever labels those frames have."""
        labels = self.labels
        labels[self._rows(place, recording)] = -1
        self._relabel(labels)

    def add_class(self, name: str | None = None) -> int:
        """Make room for one more class, and return its number."""
        self._fitted()
        names = self.class_names or [str(number) for number in range(self.num_classes)]
        if name is not None or self.class_names:
            name = str(self.num_classes if name is None else name)
            if not name or name in names:
                raise ValueError(f"a new class needs a name of its own, got {name!r}")
        if self.num_classes == MAX_CLASSES:
            raise ValueError(f"a model has at most {MAX_CLASSES:,} classes; join some of them")
        self.class_names = None if name is None else [*names, name]
        self.num_classes += 1
        self._relabel(self.labels)
        return self.num_classes - 1

    @serial_blas
    def suggest_stretches(self, k: int, *, skip: Sequence[int] = ()) -> list[Stretch]:
        """Up to `k` stretches most worth labelling, best first, as (position, start, end).

        Kinds of stretch like those at the positions in `skip` are passed over.
        """
        learner, k = self._fitted(), whole_number("k", k, 0, 2**62)
        return self._recording.suggest(k, learner, self._rows(skip)) if k else []

    def anticipate(self, position: int) -> None:
        """Only checks the position: `fit` has done all the work that labels do not change."""
        self._rows(position)

    def suggest_labels(self, k: int, *, skip: Sequence[int] = ()) -> np.ndarray:
        """The positions of `suggest_stretches`: each is the middle of its stretch."""
        return np.array(
            [stretch.position for stretch in self.suggest_stretches(k, skip=skip)], np.int64
        )

    @serial_blas
    def describe(self) -> dict[str, Any]:
        """The content of a checkpoint."""
        # As the model holds them, since a checkpoint takes only plain values.
        settings = checkpoint.header(self._unfed)["settings"]
        content = {
            "window": self._checked_window(),
            "scaling": self.scaling,
            "settings": {name: settings[name] for name in self.settings if name != "roots"},
            "class_names": self.class_names,
            "class_values": {
                name: value
                for name, value in self._class_values.items()
                if type(value) in (int, float, bool)
            },
            "num_classes": self.num_classes,
            "layout": self.layout,
            "rate": self._rate,
            "conventions": asdict(self.conventions),
            "event_extent": self.event_extent,
            "memory": pack(
                self.memory if isinstance(self._ready(), FrameLearner) else self._memory
            ),
            "live": pack(self._live),
            "predictor": self._ready().to_saved(),
        }
        return checkpoint.describe(self.model) | {SAVED_AS: content}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that labels other recordings, with the state of the live stream."""
        checkpoint.write(self.describe(), path)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        features: nn.Module | None = None,
        device: str | torch.device = "cpu",
    ) -> Self:
        """Read a model from `save` or from `train.py`. `adapt` teaches it further.

        One that holds only a `TRG` judges each frame alone.
        """
        path = checkpoint.locate(path)
        return cls.rebuild(checkpoint.read(path), path, features=features, device=device)

    @classmethod
    def rebuild(
        cls,
        content: dict[str, Any],
        path: str | os.PathLike[str],
        *,
        features: nn.Module | None = None,
        device: str | torch.device = "cpu",
    ) -> Self:
        """From the `content` that was read at `path`."""
        model = checkpoint.rebuild(TRG, content, path, features).to(device)
        saved = content.get(SAVED_AS) or _of_single_frames(model, content.get("run", {}))
        predictor: Predictor
        if "readout" in saved["predictor"]:
            from trg_torch.timeline.format2 import Format2Predictor

            predictor = Format2Predictor(saved["predictor"], model)
            saved = {"num_classes": predictor.num_classes} | saved["predictor"] | saved
        else:
            predictor = LoadedPredictor(saved["predictor"], model)
        loaded = cls(
            saved["window"],
            features=model.features,
            scaling=saved["scaling"],
            device=device,
            **saved.get("conventions", {}),
            **saved["settings"],
        )
        loaded.event_extent, loaded._memory = saved.get("event_extent"), unpack(saved.get("memory"))
        loaded._predictor, loaded._live, loaded._rate = (
            predictor,
            unpack(saved["live"]),
            saved["rate"],
        )
        loaded.layout, loaded.class_names = saved["layout"], saved["class_names"]
        loaded.num_classes, loaded._class_values = (
            saved["num_classes"],
            saved.get("class_values", {}),
        )
        return loaded

    def _relabel(self, labels: np.ndarray) -> None:
        self._predictor = self._recording.learner(labels, self.num_classes)
        self._given, self._live = labels, self._live and self._live | {"relabelled": True}

    def _number_of(self, label: Any) -> int:
        if label is None or label != label or label == -1:
            raise ValueError(f"{label!r} means no label; remove_labels takes one back")
        if isinstance(label, str) or self._class_values or not is_class_number(label):
            if str(label) not in (self.class_names or ()):
                numbers = range(0 if self.class_names else self.num_classes)
                self.add_class(str(label))
                if not isinstance(label, str):
                    earlier = {str(number): number for number in numbers}
                    self._class_values = earlier | self._class_values | {str(label): label}
            return (self.class_names or []).index(str(label))
        if label >= self.num_classes:
            # After 0, 1 and 2, a 7 is a slip. After 100 and 200, 300 is one more class.
            if self.class_names or 0 < self.num_classes <= 2 * len(self._classes()):
                raise ValueError(
                    f"label must be a name or one of the {self.num_classes} class numbers, got "
                    f"{label!r}; add_class() makes room for another"
                )
            self.num_classes = label + 1
        return int(label)

    def _rows(self, place: Any, number: int | None = None) -> np.ndarray:
        self._fitted()
        source, firsts = self._source, files_of(self._source).tolist()
        if number is not None:
            first, stop = firsts[whole_number("recording", number, 0, len(firsts) - 2) :][:2]
            return first + as_rows(place, source.part(number, slice(first, stop)))
        times = time_index(source) if len(firsts) > 2 and are_times(place) else None
        if times is not None and not times.is_monotonic_increasing:
            raise ValueError("each recording has a clock of its own; say which as recording=")
        return as_rows(place, source)


def _of_single_frames(model: TRG, run: dict[str, Any]) -> dict[str, Any]:
    """What `describe` would hold for a checkpoint that has only a `TRG`."""
    return {
        "window": None,
        "scaling": "auto",
        "settings": {},
        "class_names": run.get("class_names"),
        "num_classes": model.num_classes,
        "layout": run.get("layout") or {},
        "rate": None,
        "live": None,
        "predictor": {},
    }
