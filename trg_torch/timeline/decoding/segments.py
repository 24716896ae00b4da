"""Decoding through time: first by the class shares, then again with a finer look."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from trg_torch.timeline.decoding.borders import place_borders
from trg_torch.timeline.decoding.paths import FORBIDDEN, typical_length, viterbi
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.signal import Signal

CHANGE_COST = 0.125  # of a change of class, in log shares for each cell of a typical segment
FIRST_LOOK = 0.3  # its part in the mixture with the second
ROUNDS = 2
UNSEEN = -1e3  # the score of a class that has no label
_FLOOR = 0.02
_LEAD = 1.0


def log_shares(shares: np.ndarray) -> np.ndarray:
    """With a floor, so that no single cell can overrule a long stretch."""
    return np.log(shares + _FLOOR, dtype=np.float32)


def from_logs(scores: np.ndarray) -> np.ndarray:
    """The inverse of `log_shares`."""
    return (np.exp(scores) - _FLOOR).clip(0, 1)


def decode(
    scores: np.ndarray,
    grid: Grid,
    signal: Signal,
    *,
    cost: float,
    second_look: Callable[[np.ndarray], np.ndarray],
    labels: np.ndarray | None = None,
) -> Labelling:
    """Segments from log shares (N, C) on `grid`, which keep the given `labels` (T,).

    Args:
        cost: Of a change of class, to begin with. It then follows the segments that are found.
        second_look: From classes (N,), the log shares (N, C) that a finer scale gives the cells.
    """
    barred = _barred_by(labels, grid, scores.shape[1])
    path = viterbi(scores + barred, cost, grid)
    for _ in range(2):
        path = viterbi(scores + barred, CHANGE_COST * typical_length(path, grid), grid)
    mixed, first = scores, path
    for _ in range(ROUNDS):
        mixed = FIRST_LOOK * scores + (1 - FIRST_LOOK) * second_look(path)
        mixed[np.arange(len(first)), first] += _head_starts(mixed, first)[first]
        path = viterbi(mixed + barred, CHANGE_COST * typical_length(path, grid), grid)

    classes = grid.per_frame(path)
    if grid.hop > 1:
        classes = _place_free_borders(classes, signal, grid.hop, labels)
    shares = from_logs((scores + mixed) / 2)
    shares /= np.maximum(shares.sum(1, keepdims=True), 1)
    confidence = shares[grid.per_frame(np.arange(len(grid))), classes]
    return Labelling(classes, confidence, signal.bounds).keeping(labels)


def _head_starts(scores: np.ndarray, path: np.ndarray) -> np.ndarray:
    """(C,) to add to `scores` (N, C) along `path`, so that each class keeps half of its cells.

    A class that the finer scale cannot see would otherwise be lost to a commoner one.
    """
    offsets, stride = np.zeros(scores.shape[1], np.float32), len(path) // 32_768 + 1
    scores, path = scores[::stride].copy(), path[::stride]
    own = scores[np.arange(len(path)), path]
    scores[np.arange(len(path)), path] = -np.inf
    shortfall = scores.max(1) - own + _LEAD
    for label in np.unique(path) if scores.shape[1] > 1 else ():
        offsets[label] = max(0, np.median(shortfall[path == label]))
    return offsets


def _barred_by(labels: np.ndarray | None, grid: Grid, num_classes: int) -> np.ndarray | np.float32:
    """(N, C): 0 for the classes that a cell's labels allow."""
    if labels is None:
        return np.float32(0)
    positions = np.flatnonzero(labels >= 0)
    cells, barred = grid.cells_at(positions), np.zeros((len(grid), num_classes), np.float32)
    barred[cells] = FORBIDDEN
    barred[cells, labels[positions]] = 0
    return barred


def _place_free_borders(
    classes: np.ndarray, signal: Signal, reach: int, labels: np.ndarray | None
) -> np.ndarray:
    """A border stays where it is rather than pass a label."""
    placed = place_borders(classes, signal, reach)
    if labels is None:
        return placed
    moved = placed != classes
    move = np.cumsum(np.diff(moved, prepend=False) & moved) * moved
    undone = np.isin(move, move[moved & (labels == classes)])
    return np.where(undone, classes, placed)
