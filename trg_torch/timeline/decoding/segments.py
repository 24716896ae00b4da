"""Decoding through time: first by the class shares, then again with a finer look."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from trg_torch.timeline.decoding.borders import place_borders
from trg_torch.timeline.decoding.paths import FORBIDDEN, typical_length, viterbi
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.signal import Signal
from trg_torch.timeline.tuning import Tuning


def log_shares(shares: np.ndarray) -> np.ndarray:
    """With a floor, so that no single cell can overrule a long stretch."""
    return np.log(shares + Tuning.floor, dtype=np.float32)


def decode(
    scores: np.ndarray,
    grid: Grid,
    signal: Signal,
    *,
    cost: float,
    second_look: Callable[[np.ndarray], np.ndarray] | None,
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
        path = viterbi(scores + barred, Tuning.b1 * typical_length(path, grid), grid)
    mixed, first = scores, path
    for _ in range(Tuning.rounds if second_look else 0):
        assert second_look is not None
        mixed = Tuning.a * scores + (1 - Tuning.a) * second_look(path)
        mixed[np.arange(len(first)), first] += _head_starts(mixed, first)[first]
        path = viterbi(mixed + barred, Tuning.b2 * typical_length(path, grid), grid)

    classes = grid.per_frame(path)
    if grid.hop > 1 and Tuning.snap:
        classes = _place_free_borders(classes, signal, Tuning.snap * grid.hop, labels)
    shares = (np.exp((scores + mixed) / 2) - Tuning.floor).clip(1e-6)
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
    shortfall = scores.max(1) - own + Tuning.lead
    for label in np.unique(path) if Tuning.keep and scores.shape[1] > 1 else ():
        offsets[label] = max(0, np.quantile(shortfall[path == label], Tuning.keep))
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
