"""Moving each border from the edge of a cell to the frame at which the signal changes."""

from __future__ import annotations

import numpy as np

from trg_torch.timeline.labels import runs
from trg_torch.timeline.signal import Signal

_MOST_PLACES = 32  # on each side of a border, at a time
_LEAST_VARIANCE = 1e-3
_VALUES_AT_A_TIME = 2**21


def place_borders(classes: np.ndarray, signal: Signal, reach: int) -> np.ndarray:
    """`classes` (T,), with each border moved by up to `reach` frames, and no segment lost.

    It goes where Gaussians of the values and steps on its two sides fit the frames between best.
    """
    starts, ends = runs(classes, signal.bounds)
    inner = np.flatnonzero(~np.isin(starts, signal.bounds))
    moved, lengths = starts.copy(), ends - starts
    batch = _VALUES_AT_A_TIME // (12 * _MOST_PLACES * signal.columns.shape[1]) + 1
    for first in range(0, len(inner), batch):
        segments = inner[first : first + batch]
        room = (lengths[segments - 1] - 1) // 2, (lengths[segments] - 1) // 2
        moved[segments] += _shifts(signal.columns, starts[segments], *room, reach)
    return np.repeat(classes[starts], np.diff(np.r_[moved, len(classes)]))


def _shifts(
    columns: np.ndarray, borders: np.ndarray, before: np.ndarray, after: np.ndarray, reach: int
) -> np.ndarray:
    """(B,): how far each border moves, by at most `before` back and `after` on."""
    stride = -(-reach // _MOST_PLACES)
    offsets = np.arange(-3 * (reach // stride), 3 * (reach // stride)) * stride
    rows = (borders[:, None] + offsets).clip(0, len(columns) - 1)
    values = np.nan_to_num(columns[rows])
    steps = np.abs(values - np.nan_to_num(columns[(rows - 1).clip(0)]))
    seen = np.concatenate([values, np.minimum(steps, np.roll(steps, -1, axis=1))], axis=2)

    back, on = np.minimum(before, reach)[:, None], np.minimum(after, reach)[:, None]
    left = (offsets < -back) & (offsets >= -2 * before[:, None] - stride)
    right = (offsets >= on) & (offsets <= 2 * after[:, None] + stride - 1)
    gain = _log_likelihood(seen, left) - _log_likelihood(seen, right)
    totals = np.cumsum(gain, axis=1) - gain  # of giving the frames before an offset to the left
    totals -= 1e-3 * np.abs(offsets)  # in a tie, stay
    return offsets[np.where((offsets >= -back) & (offsets <= on), totals, -np.inf).argmax(1)]


def _log_likelihood(seen: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """(B, places): of `seen` (B, places, d) under a Gaussian of each border's sampled places."""
    weights = (sample / sample.sum(1, keepdims=True).clip(1))[..., None].astype(np.float32)
    squares = (seen - (weights * seen).sum(1, keepdims=True)) ** 2
    variance = (weights * squares).sum(1, keepdims=True) + _LEAST_VARIANCE
    # Heavy tails, since a few frames may stand for a side that swings.
    return (-2.5 * np.log1p(squares / (4 * variance)) - 0.5 * np.log(variance)).sum(2)
