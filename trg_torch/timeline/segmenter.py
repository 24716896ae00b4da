"""The learner for whole recordings."""

from __future__ import annotations

import os
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from trg_torch.checks.inputs import whole_number
from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.features.windows import MAX_WINDOW
from trg_torch.kernels.threads import serial_blas
from trg_torch.model import TRG
from trg_torch.readers.recording import Layout, Recording
from trg_torch.storage import checkpoint
from trg_torch.timeline.agreement import Agreement
from trg_torch.timeline.frames import feed, fit_projection, node_budget
from trg_torch.timeline.graphs.mixture import Mixture
from trg_torch.timeline.graphs.scales import Scales
from trg_torch.timeline.graphs.suggestions import Stretch, Suggester
from trg_torch.timeline.inputs import as_classes, as_recording
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import Span
from trg_torch.timeline.predictor import Predictor
from trg_torch.timeline.readout import Readout

SAVED_AS = "segmenter"


class Segmenter:
    """Label a whole recording from a handful of labels, and then others like it.

    It grows a graph for each length of window, lets the labels say which graphs to believe, and
    decodes their class shares into segments. `fit` and `predict` look ahead; `predict_online`
    never does. Results are NumPy arrays.

    Args:
        window: "auto", a length in frames, or None for single frames without decoding.
        features: A module that maps raw frames, such as pictures, to vectors.
        scaling: "columns" centres and scales each column, "none" keeps the values, and "auto"
            scales unless the columns are already alike.
        device: Where features are computed and nodes are searched.
        settings: Those of `TRG`, such as `eta` or `max_nodes`, for every graph.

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
        **settings: Any,
    ) -> None:
        if not (window is None or window == "auto"):
            if isinstance(window, str):
                raise ValueError(f'window must be "auto", None or frames, got {window!r}')
            window = whole_number("window", window, 1, MAX_WINDOW)
        if scaling not in ("auto", "columns", "none"):
            raise ValueError(f'scaling must be "auto", "columns" or "none", got {scaling!r}')
        self.window, self.scaling, self._settings = window, scaling, settings
        self.model = TRG(1, features=features, **settings).to(device)
        self.class_names: list[str] | None = None
        self.num_classes = 0
        self.layout: Layout = {}
        self._scales: Scales | None = None
        self._mixture: Mixture | None = None
        self._predictor: Predictor | None = None

    @serial_blas
    def fit(
        self, x: Any, y: Any = None, *, breaks: Sequence[int] = (), model: TRG | None = None
    ) -> Self:
        """Build the graphs of a recording, in place of any earlier one.

        Args:
            x: (T, D) as an array, a tensor or a DataFrame, with NaN for missing values; raw frames
                for `features`; or what `open_recording` returns.
            y: (T,) class numbers with -1 for unlabelled, or names with None, NaN or "".
            breaks: Positions at which another recording begins. Nothing crosses them.
            model: A `TRG` that has been fed `x` as read, to serve as the single-frame graph.
        """
        features = (model or self.model).features
        recording = as_recording(
            x, breaks, encoded=features is not None, scaling=self.scaling, trained=None
        )
        labels, names = as_classes(y, len(recording))
        if y is None and isinstance(x, Recording):
            labels, names = x.labels.numpy().copy(), list(x.class_names)
        if model is None:
            settings = {"max_nodes": node_budget(recording), **self._settings}
            model = TRG(1, features=features, **settings).to(self.model.graph.device)
            feed(model, recording)
        projection = fit_projection(model, recording)
        self._scales = scales = Scales(model, recording, projection, self.window)
        self._suggester = Suggester(scales.voters, scales.signal.bounds, scales.in_order)
        self.model, self._projection, self.layout = model, projection, recording.layout
        self.class_names, self.num_classes = names, len(names or ()) or int(labels.max()) + 1
        self._rate = recording.rate
        self._relabel(labels)
        return self

    @property
    def labels(self) -> np.ndarray:
        """(T,): the class number given to each frame, or -1."""
        self._fitted()
        return self._labels.copy()

    @property
    def window_frames(self) -> float:
        """The time scale: the mean length of the windows, by their weights. 1 is single frames."""
        if self._scales is None:
            return self._saved().window
        mixture = self._mixed()
        if mixture is not None and mixture.tells_classes_apart:
            return mixture.window
        lengths = [view.window for view in self._scales.voters]
        return float(np.exp(self._suggester.unlabelled_weights @ np.log(lengths)))

    @property
    def uses_time(self) -> bool:
        """False if `window` is None or the rows show no order, so that each is judged alone."""
        return self._scales.in_order if self._scales else bool(self._saved().readout.windows)

    @property
    def agreement(self) -> Agreement:
        """How well the labels are found again when each in turn is held out."""
        self._fitted()
        mixture = self._mixed()
        return mixture.agreement if mixture else Agreement(np.zeros((self.num_classes,) * 2))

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
        self._relabel(self._labels)
        return self.num_classes - 1

    @serial_blas
    def suggest_stretches(self, k: int, *, skip: Sequence[int] = ()) -> list[Stretch]:
        """Up to `k` stretches most worth labelling, best first, as (position, start, end).

        Kinds of stretch like those at the positions in `skip` are passed over.
        """
        self._fitted()
        k = whole_number("k", k, 0, 2**62)
        return self._suggester.suggest(k, self._labels, self._mixed(), self._rows(skip))

    def anticipate(self, position: int) -> None:
        """Do now the work that a label at `position` will need, whatever its class."""
        (row,) = self._rows(position).tolist()
        for view in self._fitted().voters:
            view.anticipate(Span(row, row + 1, -1))

    def suggest_labels(self, k: int, *, skip: Sequence[int] = ()) -> np.ndarray:
        """The positions of `suggest_stretches`: each is the middle of its stretch."""
        return np.array([own.position for own in self.suggest_stretches(k, skip=skip)], np.int64)

    @serial_blas
    def labelling(
        self, x: Any = None, *, breaks: Sequence[int] = (), online: bool = False
    ) -> Labelling:
        """Class numbers and confidences for the fitted recording, or for another one, `x`.

        With `online`, `x` is labelled as a new live stream would be.
        """
        if x is not None:
            predictor = self._saved()
            recording = predictor.as_recording(x, breaks)
            return predictor.follow(recording, None)[0] if online else predictor.label(recording)
        if online or len(breaks):
            raise ValueError("online= and breaks= are for another recording; pass it as x")
        bounds, mixture = self._fitted().signal.bounds, self._mixed()
        if mixture is None:
            return Labelling.by_frame(np.zeros((bounds[-1], 0)), bounds)
        return mixture.labelling

    def predict(self, x: Any = None, *, breaks: Sequence[int] = ()) -> np.ndarray:
        """(T,): each frame's class, as a name if the labels were names; -1 or None for no class."""
        return self._named(self.labelling(x, breaks=breaks).classes)

    @serial_blas
    def predict_online(self, x: Any, *, restart: bool = False) -> np.ndarray:
        """The classes of a live stream's next frames (T, ...), each from the past alone.

        They do not depend on how the stream is cut into calls. `restart` begins another stream.
        """
        predictor = self._saved()
        state = None if restart else predictor.live
        labelling, predictor.live = predictor.follow(predictor.as_recording(x, ()), state)
        return self._named(labelling.classes)

    def segments(self, x: Any = None, *, breaks: Sequence[int] = ()) -> Any:
        """A DataFrame of start, end (excluded), class and confidence, with positions in frames."""
        import pandas

        starts, ends, classes, confidence = self.labelling(x, breaks=breaks).segments()
        return pandas.DataFrame(
            {"start": starts, "end": ends, "class": self._named(classes), "confidence": confidence}
        )

    def describe(self) -> dict[str, Any]:
        """The content of a checkpoint."""
        # As the model holds them, since a checkpoint takes only plain values.
        settings = checkpoint.header(self.model)["settings"]
        given = {name: settings[name] for name in self._settings if name != "roots"}
        own: dict[str, Any] = {"window": self.window, "scaling": self.scaling, "settings": given}
        own |= {"class_names": self.class_names, "predictor": self._saved().to_saved()}
        return checkpoint.describe(self.model) | {SAVED_AS: own}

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
        """Read a model from `save` or from `train.py --data`. The recording itself is not in it."""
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
        if SAVED_AS not in content:
            raise ValueError(f"{path} holds a model of single frames; open it with TRG.load")
        own = content[SAVED_AS]
        loaded = cls(own["window"], scaling=own["scaling"], **own["settings"])
        loaded.model = checkpoint.rebuild(TRG, content, path, features).to(device)
        loaded._predictor = Predictor.from_saved(own["predictor"], loaded.model)
        loaded.layout = loaded._predictor.layout
        loaded.class_names = own["class_names"]
        loaded.num_classes = loaded._predictor.readout.frame_shares.shape[1]
        return loaded

    def _fitted(self) -> Scales:
        if self._scales is None:
            raise ValueError("this needs the recording itself; call fit(x, y) first")
        return self._scales

    def _relabel(self, labels: np.ndarray) -> None:
        self._labels, self._mixture, self._predictor = labels, None, None

    @serial_blas
    def _mixed(self) -> Mixture | None:
        """None without labels."""
        if self._mixture is None and self._labels.max() >= 0:
            self._mixture = self._fitted().mixture(self._labels, self.num_classes)
        return self._mixture

    @serial_blas
    def _saved(self) -> Predictor:
        if self._predictor is None:
            scales, mixture = self._fitted(), self._mixed()
            if mixture is None:
                readout = Readout.of_frames(np.zeros((len(scales.frames), self.num_classes)))
            else:
                shares = scales.frames.shares(mixture.label_counts(scales.frames))
                readout = Readout.fit(mixture, scales.signal, shares)
            self._predictor = Predictor(
                self.model,
                self._projection,
                self.layout,
                readout,
                self.window_frames,
                self.window == "auto",
                self._rate,
            )
        return self._predictor

    def _rows(self, place: int | slice | Sequence[int]) -> np.ndarray:
        length = len(self._fitted().signal)
        if isinstance(place, slice):
            start, stop = place.start or 0, length if place.stop is None else place.stop
            if 0 <= start < stop <= length:
                return np.arange(start, stop, place.step)
        else:
            rows = np.ravel(place)
            if not rows.size or (
                rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < length
            ):
                return rows.astype(np.int64)
        raise ValueError(
            f"a place is a position from 0 to {length - 1}, a list of them or a slice that holds "
            f"some, got {place!r:.60}"
        )

    def _named(self, classes: np.ndarray) -> np.ndarray:
        if not self.class_names:
            return classes.copy()
        return np.array([*self.class_names, None], object)[classes]
