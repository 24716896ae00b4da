"""Rows pooled by powers of two, so that any view costs about as much as the screen is wide."""

from __future__ import annotations

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Pool = Callable[[np.ndarray, np.ndarray], np.ndarray]
Picked = slice | list[int]

_ALL = slice(None)
_STORED_VALUES = 2**23  # in the finest level that is kept; finer ones are pooled when asked for
_BLOCK_ROWS = 2048


class Columns(NamedTuple):
    """Row i of `values` pools the `step` frames from `first + i * step`."""

    first: int
    step: int
    values: np.ndarray

    def packed(self, dtype: str) -> dict[str, Any]:
        data = base64.b64encode(self.values.astype(dtype).tobytes()).decode()
        return {"first": self.first, "step": self.step, "count": len(self.values), "data": data}


class Pyramid:
    """`read` gives float32 rows (n, D), and `pool` makes one row of two."""

    def __init__(self, read: Callable[[slice], np.ndarray], length: int, pool: Pool) -> None:
        self._read, self._length, self._pool = read, length, pool
        step = power_of_two(length * read(slice(0, 1)).size / _STORED_VALUES)
        self._levels = {step: self._pooled(0, length, step)}
        while len(self._levels[step]) > 1:
            self._levels[2 * step] = self._halved(self._levels[step])
            step *= 2

    def columns(self, start: int, end: int, most: int, picked: Picked = _ALL) -> Columns:
        """At most `most` + 1 columns of the `picked` values. A pan moves no border."""
        step = min(power_of_two((end - start) / most), max(self._levels))
        first, stop = start // step, -(-end // step)
        if step in self._levels:
            return Columns(first * step, step, self._levels[step][first:stop, picked])
        values = self._pooled(first * step, min(stop * step, self._length), step, picked)
        return Columns(first * step, step, values)

    def _pooled(self, start: int, end: int, step: int, picked: Picked = _ALL) -> np.ndarray:
        blocks, size = [], max(step, _BLOCK_ROWS)
        for first in range(start, end, size):
            rows = self._read(slice(first, min(first + size, end)))[:, picked]
            for _ in range(step.bit_length() - 1):
                rows = self._halved(rows)
            blocks.append(rows)
        return np.concatenate(blocks)

    def _halved(self, rows: np.ndarray) -> np.ndarray:
        pairs = self._pool(rows[:-1:2], rows[1::2])
        return np.concatenate([pairs, rows[-1:]]) if len(rows) % 2 else pairs


def mean(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    return (one + two) / 2


def power_of_two(least: float) -> int:
    return 1 << (max(1, int(np.ceil(least))) - 1).bit_length()
