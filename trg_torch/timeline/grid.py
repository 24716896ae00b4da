"""Cells of a few frames, on which everything at one time scale is computed."""

from __future__ import annotations

import numpy as np

# A longer recording gets cells of several frames even at the finest scale.
_MOST_CELLS = 2**18


class Grid:
    """Cells of `hop` frames. Each part of the recording, from one of `bounds` to the next, starts
    a new one.

    Attributes:
        starts, ends: (N,) each cell's frames, the end excluded.
        first_cells: (parts + 1,) the cell that starts each part, then N.
    """

    def __init__(self, bounds: np.ndarray, hop: int) -> None:
        self.bounds, self.hop = bounds, hop
        counts = -(-np.diff(bounds) // hop)
        self.first_cells = np.r_[0, np.cumsum(counts)]
        self.part = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(self.part)) - self.first_cells[self.part]
        self.starts = bounds[self.part] + hop * within
        self.ends = np.r_[self.starts[1:], bounds[-1]]

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def middles(self) -> np.ndarray:
        return (self.starts + self.ends) // 2

    @property
    def opens_part(self) -> np.ndarray:
        """(N,): whether each cell is the first of its part."""
        return np.diff(self.part, prepend=-1) > 0

    def cells_at(self, positions: np.ndarray) -> np.ndarray:
        part = np.searchsorted(self.bounds, positions, side="right") - 1
        return self.first_cells[part] + (positions - self.bounds[part]) // self.hop

    def per_frame(self, values: np.ndarray) -> np.ndarray:
        """(N, ...) -> (T, ...)."""
        return np.repeat(values, self.ends - self.starts, axis=0)

    def between(self, other: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell of `other`, the two cells around it and the share of the second."""
        first, last = self.first_cells[other.part], self.first_cells[other.part + 1] - 1
        place = ((other.starts + other.ends) / 2 - self.bounds[other.part]) / self.hop - 0.5
        place = np.clip(first + place, first, last)
        before = place.astype(np.int64)
        return before, np.minimum(before + 1, last), (place - before).astype(np.float32)


def finest_hop(length: int) -> int:
    """The shortest cell, a power of two, that keeps the cost of a recording bounded."""
    return 1 << ((length - 1) // _MOST_CELLS).bit_length()


def power_of_two(length: float) -> int:
    """The nearest one, from 1 up."""
    return 1 << max(0, round(np.log2(max(length, 1))))
