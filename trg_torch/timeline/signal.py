"""A recording as a few columns of unit scale, and their statistics over windows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from trg_torch.features.windows import window_statistics
from trg_torch.kernels.parallel import map_in_threads
from trg_torch.timeline.grid import Grid

Piece = TypeVar("Piece")
Result = TypeVar("Result")

MOST_COLUMNS = 64  # wider frames are cut down to their principal components
_COMPONENTS = 32
_CHUNK_VALUES = 2**17  # few enough to stay in the cache
_SAMPLE = 1024
_OUTLIER = 1e3  # in deviations


class Projection(NamedTuple):
    """(x − centre) @ axes. A missing value counts as the centre."""

    centre: np.ndarray
    axes: np.ndarray

    @classmethod
    def principal(cls, points: np.ndarray, components: int) -> Projection:
        """Onto the strongest axes of `points` (N, D), by two rounds of subspace iteration."""
        sample = points[:: len(points) // _SAMPLE + 1].astype(np.float64)
        centre = sample.mean(0)
        if points.shape[1] <= components:
            return cls(centre, np.eye(points.shape[1]))
        sample -= centre
        basis = np.random.default_rng(0).standard_normal((sample.shape[1], components + 16))
        for _ in range(2):
            basis = np.linalg.qr(sample.T @ (sample @ basis))[0]
        reduced = sample @ basis
        return cls(
            centre, basis @ np.linalg.eigh(reduced.T @ reduced)[1][:, : -components - 1 : -1]
        )

    @classmethod
    def to_columns(cls, vectors: np.ndarray) -> Projection:
        """From frames like `vectors` (N, D) to the columns of a `Signal`."""
        width = vectors.shape[1]
        centre, axes = cls.principal(vectors, width if width <= MOST_COLUMNS else _COMPONENTS)
        sample = (vectors[:: len(vectors) // _SAMPLE + 1] - centre) @ axes
        # Clipped, so that a glitch does not set the scale.
        scale = np.sqrt(sample.clip(*np.quantile(sample, [0.005, 0.995], axis=0)).var(0).mean())
        return cls(centre, axes / (scale or sample.std() or 1.0))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Float32 rows. Columns that are only scaled keep their missing values."""
        centred = points - self.centre
        if self.axes.shape[0] == self.axes.shape[1]:
            projected = centred * np.diagonal(self.axes)
        else:
            projected = np.nan_to_num(centred, copy=False) @ self.axes
        return projected.clip(-_OUTLIER, _OUTLIER).astype(np.float32)


@dataclass(eq=False)
class Signal:
    """`columns` (T, d), with NaN where missing, in parts from one of `bounds` to the next."""

    columns: np.ndarray
    bounds: np.ndarray
    device: torch.device

    def __len__(self) -> int:
        return len(self.columns)

    def map(self, function: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
        """Independent work on the signal, for which a CPU uses two cores."""
        if self.device.type == "cpu":
            return map_in_threads(function, pieces, 2)  # each holds a copy of the statistics
        return list(map(function, pieces))

    def statistics(
        self, window: int, grid: Grid, *, centred: bool = True, longest: int | None = None
    ) -> Iterator[dict[str, np.ndarray]]:
        """The statistics at the middle of each cell, a run of cells at a time.

        Windows that name the same `longest` one come in the same runs.
        """
        hop, margin = grid.hop, 2 * (longest or window) + grid.hop
        step = max(_CHUNK_VALUES // self.columns.shape[1], 8 * margin) // hop * hop
        for begin, end in pairwise(self.bounds):
            for first in range(begin, end, step):
                last = min(first + step, end)
                low, high = max(first - margin, begin), min(last + margin, end)
                rows = torch.from_numpy(self.columns[low:high]).to(self.device)
                # The middle of a part's last cell may lie past its end.
                rows = torch.cat([rows, rows[-1:].expand(hop, -1)]) if high == end else rows
                middle = first - low + hop // 2
                found = window_statistics(
                    rows, window, first=middle, last=middle + last - first, hop=hop, centred=centred
                )
                joined = torch.cat(list(found.values()), 1).numpy(force=True)
                widths = np.cumsum([part.shape[1] for part in found.values()])[:-1]
                yield dict(zip(found, np.split(joined, widths, axis=1), strict=True))


def is_ordered(columns: np.ndarray) -> bool:
    """Whether neighbouring rows have more in common than shuffled ones would.

    Their level, their spread or their correlation from row to row must carry over to the next rows,
    both clearly and by more than chance.
    """
    rows = columns[:, :: columns.shape[1] // 32 + 1]
    if len(rows) > 2**16:
        runs = np.linspace(0, len(rows) - 2**10, 2**6).astype(np.int64)
        rows = rows[(runs[:, None] + np.arange(2**10)).ravel()]
    if len(rows) < 16:
        return False
    rows = np.nan_to_num(rows.astype(np.float64))
    ranks = np.stack([np.searchsorted(np.sort(own), own) for own in rows.T], 1).astype(np.float64)
    ranks -= ranks.mean(0)
    signs = np.hstack([ranks, np.abs(ranks), ranks * np.roll(ranks, 1, axis=0)])
    signs = signs[:, signs.std(0) > 0]
    signs = (signs - signs.mean(0)) / signs.std(0)
    for lag in (1, 2, 3):  # a fast vibration cancels within a block
        if (np.abs((signs[lag:] * signs[:-lag]).mean(0)) > max(0.1, 5.5 / len(signs) ** 0.5)).any():
            return True
    for size in (8, 64):
        if (blocks := len(signs) // size) >= 4:
            means = signs[: blocks * size].reshape(blocks, size, -1).mean(1)
            # The mean correlation of two rows in a block, and its deviation under shuffling.
            shared = (size * means**2 - (signs[: blocks * size] ** 2).mean(0)).mean(0) / (size - 1)
            chance = np.sqrt(2 / (blocks * size * (size - 1)))
            if (shared > max(0.03, 5.5 * chance)).any():
                return True
    return False
