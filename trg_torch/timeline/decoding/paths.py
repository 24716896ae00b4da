"""The best class for each cell when every change of class has a cost."""

from __future__ import annotations

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.labels import runs

FORBIDDEN = -1e6


def viterbi(scores: np.ndarray, cost: float, grid: Grid) -> np.ndarray:
    """(N,): the path with the highest sum of `scores` (N, C), less `cost` for each change.

    A change is free where a new part of the recording begins.
    """
    path, costs = np.empty(len(scores), np.int64), np.where(grid.opens_part, 0.0, cost)
    scores = np.ascontiguousarray(scores, np.float32)
    _viterbi(scores, costs, np.zeros(scores.shape[1]), np.empty(scores.shape, np.bool_), path)
    return path


def follow(scores: np.ndarray, cost: float, totals: np.ndarray, current: int) -> np.ndarray:
    """(T,): the end of the best path so far, at each frame. `totals` (C,) is updated in place.

    The class that was `current` is kept until another leads it by half the cost.
    """
    path = np.empty(len(scores), np.int64)
    _follow(np.ascontiguousarray(scores, np.float32), float(cost), totals, current, path)
    return path


def typical_length(path: np.ndarray, grid: Grid) -> float:
    """In cells: the median, over the classes, of the segment in which its median cell lies."""
    starts, ends = runs(path, grid.first_cells)
    lengths, classes, medians = ends - starts, path[starts], []
    for label in np.unique(classes):
        own = np.sort(lengths[classes == label])
        medians.append(own[np.searchsorted(np.cumsum(own), own.sum() / 2)])
    return float(np.median(medians))


@kernel(allocates=False)
def _viterbi(
    scores: np.ndarray, costs: np.ndarray, totals: np.ndarray, changed: np.ndarray, path: np.ndarray
) -> None:
    best = 0
    for t in range(len(scores)):
        path[t], top, floor = best, totals[best], -costs[t]  # the class to come from, for now
        best = 0
        for c in range(len(totals)):
            changed[t, c] = totals[c] - top < floor
            totals[c] = (floor if changed[t, c] else totals[c] - top) + scores[t, c]
            best = c if totals[c] > totals[best] else best
    for t in range(len(scores) - 1, -1, -1):
        before = path[t] if changed[t, best] else best
        path[t], best = best, before


@kernel(allocates=False)
def _follow(
    scores: np.ndarray, cost: float, totals: np.ndarray, current: int, path: np.ndarray
) -> None:
    for t in range(len(scores)):
        best = 0
        for c in range(len(totals)):
            totals[c] = (totals[c] if totals[c] > -cost else -cost) + scores[t, c]
            best = c if totals[c] > totals[best] else best
        if current < 0 or totals[best] > totals[current] + cost / 2:
            current = best
        path[t], top = current, totals[best]
        for c in range(len(totals)):
            totals[c] -= top
