"""Plain alternatives for labelling a recording from a few labelled frames.

Frames are (T, D), and labels (T,) with -1 for none. MiniRocket needs the benchmark extra.
"""

import warnings
from abc import ABC, abstractmethod

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from recording_sets import nearest

STEPS_A_WINDOW = 6
MOST_COLUMNS_WITH_BANDS = 30  # wider frames are spectra or picture features already


def nearest_in_time(labels: np.ndarray) -> np.ndarray:
    given = np.flatnonzero(labels >= 0)
    return labels[given[nearest(given, np.arange(len(labels)))]]


class WindowClassifier(ABC):
    """Classify windows around the frames of `frames`, or of `other`, and decode through time.

    The windows are described once, so that many draws of labels can be tried.
    """

    windows: tuple[int, ...]  # the lengths worth trying
    switch_cost: float  # for each frame of the window; the most accurate of five on the truth

    def __init__(self, window: int, frames: np.ndarray, other: np.ndarray | None = None) -> None:
        self.window, self.hop = window, max(1, window // STEPS_A_WINDOW)
        self.labels_itself = other is None
        self.length = len(frames if other is None else other)
        self.rows = self.describe(self.cut(frames))
        self.queries = self.rows if other is None else self.describe(self.cut(other))

    @abstractmethod
    def describe(self, windows: np.ndarray) -> np.ndarray:
        """A row for each of (N, D, window). The labelled recording comes first."""

    @abstractmethod
    def class_scores(self, rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Learn from labelled rows, and score each query for each of their classes, in order."""

    def cut(self, frames: np.ndarray) -> np.ndarray:
        before = self.window // 2
        padded = np.pad(frames, [(before, self.window - 1 - before), (0, 0)], mode="reflect")
        return sliding_window_view(padded, self.window, axis=0)[:: self.hop]

    def label(self, labels: np.ndarray) -> np.ndarray:
        given = np.flatnonzero(labels >= 0)
        classes, numbers = np.unique(labels[given], return_inverse=True)
        # A label also teaches the windows that lie within a quarter of a window of it.
        reach = self.window // 4 // self.hop
        taught = np.rint(given / self.hop).astype(int)[:, None] + np.arange(-reach, reach + 1)
        rows = self.rows[taught.ravel().clip(0, len(self.rows) - 1)]
        coarse = self.class_scores(rows, numbers.repeat(2 * reach + 1))

        steps = np.arange(self.length) / self.hop
        scores = np.column_stack(
            [np.interp(steps, np.arange(len(column)), column) for column in coarse.T]
        )
        if self.labels_itself:
            scores[given] = np.where(numbers[:, None] == np.arange(len(classes)), 0, -np.inf)
        return classes[viterbi(scores, self.switch_cost * self.window)]


class Forest(WindowClassifier):
    """scikit-learn's random forest on each column's level, spread, range and rhythm."""

    windows = (1, 5, 10, 20, 40, 80, 160, 320)
    switch_cost = 0.5

    def describe(self, windows: np.ndarray) -> np.ndarray:
        level = windows.mean(2)
        if self.window == 1:
            return level
        parts = [level, windows.std(2), windows.min(2), windows.max(2)]
        parts.append(np.abs(np.diff(windows)).mean(2))
        if windows.shape[1] < MOST_COLUMNS_WITH_BANDS:
            power = np.abs(np.fft.rfft((windows - level[..., None]) * np.hamming(self.window))) ** 2
            octaves = 2 ** np.arange((self.window // 2).bit_length())
            bands = np.add.reduceat(power, octaves, axis=2)
            parts.append(np.log(bands + 1e-9).reshape(len(windows), -1))
        return np.hstack(parts, dtype=np.float32)

    def class_scores(self, rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(random_state=0).fit(rows, classes)
        return np.log(forest.predict_proba(self.queries) + 0.01)


class MiniRocket(WindowClassifier):
    """aeon's MiniRocket with 2,000 kernels, and the ridge classifier that usually follows it."""

    windows = (9, 20, 40, 80, 160, 320)  # its kernels span nine frames
    switch_cost = 0.25
    _transform = None

    def describe(self, windows: np.ndarray) -> np.ndarray:
        from aeon.transformations.collection.convolution_based import MiniRocket as Transform
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        windows = np.ascontiguousarray(windows, np.float32)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*very little variation")  # a column at rest
            if self._transform is not None:
                return self._transform.transform(windows)
            # Biases and scales need no labels, so they come from the whole recording.
            self._transform = make_pipeline(Transform(2000, random_state=0), StandardScaler())
            return self._transform.fit_transform(windows)

    def class_scores(self, rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
        from sklearn.linear_model import RidgeClassifierCV

        ridge = RidgeClassifierCV(np.logspace(-3, 3, 10)).fit(rows.astype(np.float64), classes)
        scores = ridge.decision_function(self.queries)
        return scores if scores.ndim == 2 else np.column_stack([-scores, scores])


@numba.njit
def viterbi(scores: np.ndarray, switch_cost: float) -> np.ndarray:
    """The path through (T, C) `scores` with the greatest sum, less a cost for each change."""
    totals = scores.copy()
    for t in range(1, len(scores)):
        switched = totals[t - 1].max() - switch_cost
        for c in range(scores.shape[1]):
            totals[t, c] += max(totals[t - 1, c], switched)
    path = np.full(len(scores), totals[-1].argmax())
    for t in range(len(scores) - 2, -1, -1):
        best, later = totals[t].argmax(), path[t + 1]
        path[t] = later if totals[t, later] >= totals[t, best] - switch_cost else best
    return path
