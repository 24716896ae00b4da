"""The classes found, their confidence and the labels given, for any view of a recording."""

from __future__ import annotations

from typing import Any

import numpy as np

from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import labelled_spans


class Timeline:
    """Does not change once made, so views need not wait for an answer that is being learnt.

    `places` gives the page's number for each of the learner's classes.

    Attributes:
        predicted, labels: (S, 3) the start, end and class of each run.
        labelled: (T,) whether a frame has a label.
        doubt: (T,) the share that the scorers gave to other classes than the predicted one.
    """

    def __init__(self, labelling: Labelling, labels: np.ndarray, places: np.ndarray) -> None:
        self.classes, self.labelled = np.append(places, -1)[labelling.classes], labels >= 0
        self.doubt = labelling.details.get("doubt", 1 - labelling.confidence)
        self.predicted, self.labels = (
            _renumbered(labelled_spans(classes, labelling.bounds), places)
            for classes in (labelling.classes, labels)
        )
        self._sums = np.zeros(len(labels) + 1)
        np.cumsum(labelling.confidence, out=self._sums[1:])

    def view(self, start: int, end: int, most: int) -> dict[str, Any]:
        """Runs as [start, end, class], and the mean confidence in percent of `step` frames each."""
        step = -(-(end - start) // most)
        first = start // step * step
        edges = np.arange(first, end + step, step).clip(max=len(self.classes))
        confidence = 100 * np.diff(self._sums[edges]) / np.diff(edges).clip(1)
        return {
            "predicted": _thinned(_meeting(self.predicted, start, end), step).tolist(),
            "labels": _thinned(_meeting(self.labels, start, end), step).tolist(),
            "confidence": {
                "first": first,
                "step": step,
                "values": np.rint(confidence).astype(int).tolist(),
            },
        }

    def frames_predicted(self, count: int, start: int, end: int) -> np.ndarray:
        """(count,): how many of these frames are given each class."""
        return _frames_by_class(self.predicted, count, start, end)

    def frames_labelled(self, count: int, start: int, end: int) -> np.ndarray:
        return _frames_by_class(self.labels, count, start, end)

    def summary(self, count: int) -> list[dict[str, Any]]:
        """For each class, in frames: its labels, and its segments with their whole and median."""
        labelled, rows = self.frames_labelled(count, 0, len(self.classes)), []
        for number in range(count):
            lengths = np.diff(self.predicted[self.predicted[:, 2] == number, :2])[:, 0]
            rows.append(
                {
                    "labels": int(np.count_nonzero(self.labels[:, 2] == number)),
                    "checked": int(labelled[number]),
                    "bouts": len(lengths),
                    "frames": int(lengths.sum()),
                    "median": float(np.median(lengths)) if len(lengths) else None,
                }
            )
        return rows

    def confidence(self, start: int, end: int) -> float:
        return float(self._sums[end] - self._sums[start]) / (end - start)


def _renumbered(runs: np.ndarray, places: np.ndarray) -> np.ndarray:
    runs[:, 2] = places[runs[:, 2]]
    return runs


def _meeting(runs: np.ndarray, start: int, end: int) -> np.ndarray:
    return runs[np.searchsorted(runs[:, 1], start, "right") : np.searchsorted(runs[:, 0], end)]


def _frames_by_class(runs: np.ndarray, count: int, start: int, end: int) -> np.ndarray:
    runs = _meeting(runs, start, end)
    return np.bincount(runs[:, 2], np.diff(runs[:, :2].clip(start, end))[:, 0], count)


def _thinned(runs: np.ndarray, step: int) -> np.ndarray:
    """Runs that begin within the same `step` frames become one, of the class of the longest."""
    if not len(runs):
        return runs
    column = runs[:, 0] // step
    firsts = np.flatnonzero(np.diff(column, prepend=-1))
    lasts = np.append(firsts[1:], len(runs)) - 1
    longest = np.lexsort((runs[:, 1] - runs[:, 0], column))[lasts]
    return np.column_stack([runs[firsts, 0], runs[lasts, 1], runs[longest, 2]])
