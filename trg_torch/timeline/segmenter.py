"""The learner for whole recordings."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from trg_torch.checks.inputs import whole_number
from trg_torch.checks.lengths import Length
from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.features.windows import MAX_WINDOW
from trg_torch.kernels.threads import serial_blas
from trg_torch.model import TRG
from trg_torch.readers.recording import LEARNS, Layout, Recording
from trg_torch.storage import checkpoint
from trg_torch.timeline.agreement import Agreement
from trg_torch.timeline.conventions import Conventions, Shape
from trg_torch.timeline.fitted import FittedRecording
from trg_torch.timeline.frames import node_budget
from trg_torch.timeline.grid import two_sided
from trg_torch.timeline.idle_settings import warn_of_idle_settings
from trg_torch.timeline.inputs import (
    as_classes,
    as_recording,
    as_rows,
    encode_recording,
    in_known_classes,
    warn_of_other_rate,
    with_class,
    with_clock,
)
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.learner import FrameLearner
from trg_torch.timeline.marking import Marking
from trg_torch.timeline.memory import Memory
from trg_torch.timeline.predictor import LoadedPredictor, Predictor, pack, unpack
from trg_torch.timeline.suggestions import Stretch
from trg_torch.timeline.window_model import Live

SAVED_AS = "segmenter"


class Segmenter:
    """Label a whole recording from a handful of labels, and then others like it.

    It describes the recording at many time scales, scores each step by diffusion and by
    discriminative models, weighs those by held-out labels, and decodes the result into segments.
    `fit` and `predict` look ahead; `predict_online` never does. Results are NumPy arrays.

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

    def __init__(
        self,
        window: int | str | None = "auto",
        *,
        features: nn.Module | None = None,
        scaling: str = "auto",
        device: str | torch.device = "cpu",
        background: int | str | None = None,
        event_length: Length | None = None,
        min_segment: Length | None = None,
        min_gap: Length | None = None,
        epoch: Length | None = None,
        **settings: Any,
    ) -> None:
        if not (window is None or window == "auto"):
            if isinstance(window, str):
                raise ValueError(f'window must be "auto", None or frames, got {window!r}')
            window = whole_number("window", window, 1, MAX_WINDOW)
        if scaling not in ("auto", "columns", "none"):
            raise ValueError(f'scaling must be "auto", "columns" or "none", got {scaling!r}')
        self.window, self.scaling, self.settings = window, scaling, settings
        self.conventions = Conventions(background, event_length, min_segment, min_gap, epoch)
        self._unfed = TRG(1, features=features, **settings).to(device)
        self.class_names: list[str] | None = None
        self.num_classes = 0
        self.layout: Layout = {}
        self.event_extent: tuple[int, int] | None = None
        self._rate: float | None = None
        self._memory: Memory | None = None
        self._predictor: Predictor | None = None
        self._live: Live = None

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
                for `features`; or what `open_recording` returns.
            y: (T,) class numbers with -1 for unlabelled, or names with None, NaN or "".
            breaks: Positions at which another recording begins. Nothing crosses them.
            checked_until: How far each recording with labels was looked through for events: a
                length, or "end". By default, up to its last label.
            after: A model, fitted or loaded, whose classes and examples this one starts from.
            model: A `TRG` that has been fed `x` as read, to serve as the model of single frames.
        """
        like, memory = self._unfed if model is None else model, after.memory if after else None
        features, device, settings = like.features, like.graph.device, like.settings
        trained = after.layout | {LEARNS: True} if after and after.layout else None
        recording = as_recording(
            x, breaks, encoded=features is not None, scaling=self.scaling, trained=trained
        )
        labels, names = as_classes(y, len(recording))
        if y is None and isinstance(x, Recording):
            labels, names = x.labels.numpy().copy(), list(x.class_names)
        else:
            recording = replace(recording, sources=[])
        known = 0
        if after is not None:
            known = after.num_classes
            labels, names = in_known_classes(labels, names, after.class_names, known)
            warn_of_other_rate(recording, after._rate if after.uses_time else None)
            recording = with_clock(recording, after._rate)
        count = len(names or ()) or max(known, int(labels.max()) + 1)
        names, count, background = with_class(names, count, self.conventions.background)
        marking = Marking.of(recording, labels, background, checked_until)
        shape = Shape(self.conventions, recording, background)
        marking.edges = shape.edges

        if model is None and self.window is not None and "max_nodes" not in self.settings:
            settings["max_nodes"] = node_budget(recording)
        vectors = encode_recording(recording, features, device)[0]
        fitted = FittedRecording(vectors, marking, shape, memory, self.window, settings, device)
        warn_of_idle_settings(settings, uses_time=fitted.survey is not None)
        extent = fitted.event_extent(self.conventions.event_length, recording.rate)
        if after and after.event_extent and not (extent and self.conventions.event_length):
            extent = after.event_extent
        marking.extent = extent or (0, 0)
        if model is not None and after is None:
            fitted.frame_models.adopt(model, labels)

        self._unfed = TRG(features=features, **like.settings).to(device)
        self._recording, self.event_extent = fitted, extent
        layout = recording.layout
        if after is not None and not isinstance(x, Recording):  # an array would lose the names
            layout = after.layout | {"ranges": layout.get("ranges")}
        self.layout, self._rate = layout, recording.rate
        self.class_names, self.num_classes = names, count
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
    def background(self) -> int | None:
        """The number of the class between events."""
        return with_class(self.class_names, self.num_classes, self.conventions.background)[2]

    @property
    def marking(self) -> Marking:
        """What the labels of the fitted recording imply."""
        self._fitted()
        return self._recording.marking

    @property
    def model(self) -> TRG:
        """The model of single frames, which `TRG.load` finds in a checkpoint."""
        if self._predictor is None:
            return self._unfed
        frames = self._predictor.frames
        frames.features = self._unfed.features if frames.features is None else frames.features
        return frames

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

    def add_labels(self, place: int | slice | Sequence[int], label: int | str) -> None:
        """Label a position, several, or a `slice` of them. A new name makes a new class."""
        rows, labels = self._rows(place), self.labels
        if isinstance(label, str) and label not in (self.class_names or ()):
            self.add_class(label)
        if isinstance(label, str):
            label = (self.class_names or []).index(label)
        elif not isinstance(label, Integral) or not 0 <= label < self.num_classes:
            raise ValueError(
                f"label must be a name or one of the {self.num_classes} class numbers, got "
                f"{label!r}; add_class() makes room for another"
            )
        labels[rows] = label
        self._relabel(labels)

    def remove_labels(self, place: int | slice | Sequence[int]) -> None:
        """Take back whatever labels those frames have."""
        labels = self.labels
        labels[self._rows(place)] = -1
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
    def labelling(
        self, x: Any = None, *, breaks: Sequence[int] = (), online: bool = False
    ) -> Labelling:
        """Class numbers and their posteriors for the fitted recording, or for another one, `x`.

        With `online`, `x` is labelled as a new live stream would be.
        """
        if x is not None:
            recording = self._as_recording(x, breaks)
            if online:
                return self._follow(recording, None)[0]
            shape = Shape(self.conventions, with_clock(recording, self._rate), self.background)
            return shape(self._ready().label(self._encode(recording, None)[0]))
        if online or len(breaks):
            raise ValueError("online= and breaks= are for another recording; pass it as x")
        learner = self._fitted()
        return self._recording.labelling(learner)

    def predict(self, x: Any = None, *, breaks: Sequence[int] = ()) -> np.ndarray:
        """(T,): each frame's class, as a name if the labels were names; -1 or None for no class."""
        return self._named(self.labelling(x, breaks=breaks).classes)

    @serial_blas
    def predict_online(self, x: Any, *, restart: bool = False) -> np.ndarray:
        """The classes of a live stream's next frames (T, ...), each from the past alone.

        They do not depend on how the stream is cut into calls. `restart` begins another stream.
        """
        labelling, self._live = self._follow(
            self._as_recording(x, ()), None if restart else self._live
        )
        return self._named(labelling.classes)

    def segments(self, x: Any = None, *, breaks: Sequence[int] = ()) -> Any:
        """A DataFrame of start, end (excluded), class and confidence, with positions in frames.

        If events were marked as instants, it has their `peak` too.
        """
        import pandas

        labelling = self.labelling(x, breaks=breaks)
        starts, ends, classes, confidence = labelling.segments()
        table = pandas.DataFrame(
            {"start": starts, "end": ends, "class": self._named(classes), "confidence": confidence}
        )
        if (peaks := labelling.peaks()) is not None:
            table["peak"] = pandas.Series(peaks, dtype="Int64").mask(classes == self.background)
        return table

    @serial_blas
    def describe(self) -> dict[str, Any]:
        """The content of a checkpoint."""
        # As the model holds them, since a checkpoint takes only plain values.
        settings = checkpoint.header(self._unfed)["settings"]
        content = {
            "window": self.window,
            "scaling": self.scaling,
            "settings": {name: settings[name] for name in self.settings if name != "roots"},
            "class_names": self.class_names,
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
    ) -> Segmenter:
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
    ) -> Segmenter:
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
        loaded.num_classes = saved["num_classes"]
        return loaded

    def _ready(self) -> Predictor:
        return self._predictor or self._fitted()

    def _fitted(self) -> FrameLearner:
        if not isinstance(self._predictor, FrameLearner):
            raise ValueError(
                "this needs the recording itself; call fit(x, y) first, or adapt(x, y)"
            )
        return self._predictor

    def _relabel(self, labels: np.ndarray) -> None:
        self._predictor = self._recording.learner(labels, self.num_classes)
        self._given, self._live = labels, None

    def _as_recording(self, x: Any, breaks: Sequence[int]) -> Recording:
        uses_time, encoded = self._ready().uses_time, self._unfed.features is not None
        trained = self.layout
        if not (encoded or isinstance(x, Recording) or "width" in trained):
            trained = trained | {"width": self.model.graph.view().positions.shape[1]}
        recording = as_recording(x, breaks, encoded=encoded, scaling="auto", trained=trained)
        if uses_time:
            warn_of_other_rate(recording, self._rate)
        return recording

    def _encode(self, recording: Recording, state: Any) -> tuple[Recording, Any]:
        return encode_recording(recording, self._unfed.features, self._unfed.graph.device, state)

    def _follow(self, recording: Recording, state: Live) -> tuple[Labelling, Live]:
        vectors, features = self._encode(recording, state and state["features"])
        labelling, state = self._ready().follow(vectors, state)
        return labelling, {**(state or {}), "features": features}

    def _rows(self, place: int | slice | Sequence[int]) -> np.ndarray:
        self._fitted()
        return as_rows(place, len(self._given))

    def _named(self, classes: np.ndarray) -> np.ndarray:
        if not self.class_names:
            return classes.copy()
        return np.array([*self.class_names, None], object)[classes]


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
