"""Labels as spans, and which of them are held out in turn."""

from __future__ import annotations

import numpy as np

from trg_torch.timeline import tuning

_SHORTEST_TO_SPLIT = 12


def runs(values: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the runs of equal `values` (T,), none across one of `bounds`."""
    edges = np.union1d(np.flatnonzero(values[1:] != values[:-1]) + 1, bounds)
    return edges[:-1], edges[1:]


def labelled_spans(labels: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """(S, 3): the start, end and class of each run of labelled frames."""
    starts, ends = runs(labels, bounds)
    return np.column_stack([starts, ends, labels[starts]])[labels[starts] >= 0]


def assign_folds(labels: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """(T,): the fold in which each label is held out, or -1.

    A class's spans are dealt out in the order of time, so that few lie beside one that is left in.
    Its only span is cut up instead, if that is long enough.
    """
    folds, spans = np.full(len(labels), -1), labelled_spans(labels, bounds)
    for label in np.unique(spans[:, 2]):
        lengths = np.diff(spans[spans[:, 2] == label, :2])[:, 0]
        if len(lengths) == 1 and lengths[0] >= _SHORTEST_TO_SPLIT:
            lengths = np.ones(lengths[0], np.int64)
        if len(lengths) > 1:
            dealt = np.arange(len(lengths)) * min(tuning.FOLDS, len(lengths)) // len(lengths)
            folds[labels == label] = np.repeat(dealt, lengths)
    return folds
