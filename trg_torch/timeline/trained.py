"""What a `Segmenter` does once it has learnt, whether it was fitted or loaded."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trg_torch.kernels.threads import serial_blas
from trg_torch.model import TRG
from trg_torch.readers.recording import Layout, Recording
from trg_torch.timeline.arrays import as_recording, is_several
from trg_torch.timeline.conventions import Shape
from trg_torch.timeline.estimator import Estimator, Learnt
from trg_torch.timeline.fitted import FittedRecording
from trg_torch.timeline.given import (
    ClassValues,
    as_classes,
    in_known_classes,
    per_frame,
    with_class,
)
from trg_torch.timeline.inputs import encode_recording, files_of, warn_of_other_rate, with_clock
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.learner import FrameLearner
from trg_torch.timeline.marking import Marking
from trg_torch.timeline.predictor import Predictor
from trg_torch.timeline.time_index import pauses, span_times, time_index
from trg_torch.timeline.window_model import Live

if TYPE_CHECKING:  # slow to import, so each function that needs it does
    import pandas as pd


class Result(NamedTuple):
    """A recording with its `labelling`, and the one `unshaped` by conventions."""

    recording: Recording
    labelling: Labelling
    unshaped: Labelling
    several: bool  # whether it was given as a list

    def parted(self, values: np.ndarray) -> Any:
        return np.split(values, files_of(self.recording)[1:-1]) if self.several else values


class Trained(Estimator):
    """`x` is a recording or a list of them, as for `fit`. Without it, the fitted one is meant."""

    class_names = Learnt[list[str] | None](None)
    num_classes = Learnt(0)
    layout = Learnt[Layout]({})
    event_extent = Learnt[tuple[int, int] | None](None)
    _class_values: ClassValues = {}  # noqa: RUF012 (replaced, never changed)
    _rate: float | None = None
    _predictor: Predictor | None = None
    _live: Live = None
    # Of the fitted recording: as it was given, whether as a list, as it is learnt, and its labels.
    _source: Recording
    _several: bool
    _recording: FittedRecording
    _given: np.ndarray

    @property
    def background(self) -> int | None:
        """The number of the class between events."""
        return self._with_background(self.class_names, self.num_classes, self._class_values)[2]

    @property
    def model(self) -> TRG:
        """The model of single frames, which `TRG.load` finds in a checkpoint."""
        if self._predictor is None:
            return self._unfed
        frames = self._predictor.frames
        frames.features = self._unfed.features if frames.features is None else frames.features
        return frames

    @property
    def classes_(self) -> np.ndarray:
        """The labels that the columns of `predict_proba` stand for."""
        return self._named(self._classes())

    @property
    def n_features_in_(self) -> int:
        if "width" not in self.layout:
            raise AttributeError("n_features_in_ is known once columns have been fitted")
        return self.layout["width"]

    @property
    def feature_names_in_(self) -> np.ndarray:
        if not self.layout.get("named"):
            raise AttributeError("feature_names_in_ is known once named columns have been fitted")
        return np.array(self.layout["columns"], object)

    def __sklearn_is_fitted__(self) -> bool:
        return self._predictor is not None

    @serial_blas
    def labelling(
        self, x: Any = None, *, breaks: Sequence[int] = (), online: bool = False
    ) -> Labelling:
        """Class numbers and their posteriors. With `online`, as a new live stream would get."""
        if x is None and online:
            raise ValueError("online= is for another recording; pass it as x")
        if online:
            return self._follow(self._as_recording(x, breaks)[0], None)[0]
        return self._result(x, breaks).labelling

    def predict(self, x: Any = None, *, breaks: Sequence[int] = ()) -> Any:
        """(T,): each frame's class, as the labels were given; -1 or None for no class."""
        result = self._result(x, breaks)
        return result.parted(self._named(result.labelling.classes))

    def predict_proba(self, x: Any = None, *, breaks: Sequence[int] = ()) -> Any:
        """(T, C): each frame's posteriors, in the order of `classes_`. They are not calibrated."""
        result, classes = self._result(x, breaks), self._classes()
        table = result.unshaped.probabilities(classes, result.labelling.classes)
        return result.parted(table)

    def score(self, x: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The accuracy on the frames that have a label, or are background for lying between any."""
        result = self._result(x, (), y)
        recording, labels = (
            result.recording,
            self._given_classes(y, result.recording, result.several, self)[0],
        )
        marking = Marking.of(
            recording if y is None else replace(recording, sources=[]),
            labels,
            self.background,
            None,
        )
        marking.extent = self.event_extent or (0, 0)
        if not (known := (truth := marking.complete(labels)) >= 0).any():
            raise ValueError("no frame has a label to score; pass some as y")
        weights = None if sample_weight is None else np.hstack(list(sample_weight))[known]
        return float(np.average((result.labelling.classes == truth)[known], weights=weights))

    @serial_blas
    def predict_online(self, x: Any, *, restart: bool = False) -> np.ndarray:
        """The classes of a live stream's next frames (T, ...), each from the past alone.

        They do not depend on how the stream is cut into calls. `restart` begins another stream,
        and so does a gap in a DataFrame's clock.
        """
        recording, state, clock = self._as_recording(x, ())[0], None if restart else self._live, {}
        if recording.seconds is not None and self._rate and not isinstance(x, Recording):
            gaps = pauses(recording.seconds, state.get("seconds") if state else None, self._rate)
            recording.breaks = sorted({*gaps, *files_of(recording)[:-1].tolist()} - {0})
            state, clock = None if 0 in gaps else state, {"seconds": float(recording.seconds[-1])}
        labelling, state = self._follow(recording, state)
        self._live = state | clock
        return self._named(labelling.classes)

    def segments(self, x: Any = None, *, breaks: Sequence[int] = ()) -> pd.DataFrame:
        """A row for each: its start and end (excluded) in frames, its class and its confidence.

        With a clock come `start_time` and `end_time`, after instants each event's `peak`, and
        for a list the `recording`, within which the positions then count.
        """
        import pandas as pd

        recording, labelling, _, several = self._result(x, breaks)
        starts, ends, classes, confidence = labelling.segments()
        columns = {"start": starts, "end": ends, "class": self._named(classes)}
        table = pd.DataFrame(columns | {"confidence": confidence})
        if (peaks := labelling.peaks()) is not None:
            table["peak"] = pd.Series(peaks, dtype="Int64").mask(classes == self.background)
        if (index := time_index(recording)) is not None:
            table["start_time"], table["end_time"] = span_times(
                index, starts, ends, recording.breaks
            )
        if several:
            firsts = files_of(recording)
            table.insert(0, "recording", numbers := np.searchsorted(firsts, starts, "right") - 1)
            for name in table.columns.intersection(["start", "end", "peak"]):
                table[name] -= firsts[numbers]
        return table

    def plot(self, x: Any = None, *, path: str | os.PathLike[str] | None = None) -> Any:
        """The timeline, as a matplotlib figure that a notebook shows. It is saved at any `path`."""
        from trg_torch.report.timeline import plot_timeline  # matplotlib is slow to import

        recording, (classes, confidence, _), *_ = self._result(x, ())
        numbers, index = self._classes(), time_index(recording)
        rows = np.full(self.num_classes + 1, -1)
        rows[numbers] = np.arange(len(numbers))
        times = recording.times if index is None or index.dtype.kind not in "mM" else index
        return plot_timeline(
            path,
            rows[classes],
            confidence,
            list(map(str, self._named(numbers))),
            labels=rows[self._given] if x is None else None,
            times=times,
            time_name=recording.time_name,
            recording=recording,
        )

    @serial_blas
    def _result(self, x: Any, breaks: Sequence[int], y: Any = None) -> Result:
        if x is None:
            if len(breaks):
                raise ValueError("breaks= is for another recording; pass it as x")
            learner = self._fitted()
            shaped = self._recording.labelling(learner)
            return Result(self._source, shaped, learner.labelling, self._several)
        recording, several = self._as_recording(x, breaks, y)
        shape = Shape(self.conventions, with_clock(recording, self._rate), self.background)
        unshaped = self._ready().label(self._encode(recording, None)[0])
        return Result(recording, shape(unshaped), unshaped, several)

    def _ready(self) -> Predictor:
        return self._predictor or self._fitted()

    def _fitted(self) -> FrameLearner:
        if not isinstance(self._predictor, FrameLearner):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(
                "this needs the recording itself; call fit(x, y) first, or adapt(x, y)"
            )
        return self._predictor

    def _classes(self) -> np.ndarray:
        """Their numbers. Of labels such as 100 and 200, those between are no classes."""
        learner = self._ready()
        if self.class_names:
            return np.arange(self.num_classes)
        return np.union1d(
            learner.labelled_classes, [self.background] * (self.background is not None)
        ).astype(np.int64)

    def _named(self, classes: np.ndarray) -> np.ndarray:
        if not self.class_names:
            return classes.copy()
        values = [self._class_values.get(name, name) for name in self.class_names]
        if len(self._class_values) == len(values) and classes.min(initial=0) >= 0:
            return np.array(values)[classes]
        return np.array([*values, None], object)[classes]

    def _with_background(
        self, names: list[str] | None, count: int, values: ClassValues
    ) -> tuple[list[str] | None, int, int | None]:
        background = self.conventions.background
        return with_class(
            names, count, str(background) if values and background is not None else background
        )

    @staticmethod
    def _given_classes(
        y: Any, recording: Recording, several: bool, after: Trained | None
    ) -> tuple[np.ndarray, list[str] | None, ClassValues]:
        """`y`, or else the recording's own labels, numbered after the classes of a model."""
        known = after._class_values if after else {}
        labels, values = recording.labels.numpy().copy(), known
        names = list(recording.class_names) if "class_names" in recording.layout else None
        if y is not None:
            given = per_frame(y, recording, several=several)
            labels, names, values = as_classes(given, by_value=bool(known))
        if after is not None:
            labels, names = in_known_classes(labels, names, after.class_names, after.num_classes)
            if values and not after.class_names:  # its numbers are values from now on
                known = {str(number): number for number in range(after.num_classes)}
        return labels, names, known | values

    def _as_recording(self, x: Any, breaks: Sequence[int], y: Any = None) -> tuple[Recording, bool]:
        uses_time, features, trained = self._ready().uses_time, self._unfed.features, self.layout
        several = is_several(x, y, features, trained)
        if not (features is not None or isinstance(x, Recording) or "width" in trained):
            trained = trained | {"width": self.model.graph.view().positions.shape[1]}
        recording = as_recording(
            x, breaks, several=several, features=features, scaling="none", trained=trained
        )
        if uses_time:
            warn_of_other_rate(recording, self._rate)
        return recording, several

    def _encode(self, recording: Recording, state: Any) -> tuple[Recording, Any]:
        return encode_recording(recording, self._unfed.features, self._unfed.graph.device, state)

    def _follow(self, recording: Recording, state: Live) -> tuple[Labelling, dict[str, Any]]:
        vectors, features = self._encode(recording, state and state["features"])
        labelling, state = self._ready().follow(vectors, state)
        return labelling, {**(state or {}), "features": features}
