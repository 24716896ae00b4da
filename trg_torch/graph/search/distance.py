"""Exact float64 distances, and the float32 copies on which the cheap bounds are computed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel, subroutine
from trg_torch.kernels.simd import exact_squared_distance

_CLIP = 1e15  # squares stay finite in float32
_TRUSTED_NORM = 1e12


@subroutine
def distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """|a[i] - b[j]| from float64 differences. Every decision of the graph rests on this."""
    return math.sqrt(exact_squared_distance(a, i, b, j, a.shape[1]))


def pair_distances(
    a: np.ndarray, rows: np.ndarray, b: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """|a[rows] - b[others]|, for contiguous `a` and `b`."""
    out = np.empty(len(rows))
    _pair_distances(a, rows, b, others, out)
    return out


def step_lengths(frames: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Distance of each frame from the one before; `previous` is (1, D), or (0, D) at the start."""
    out, rows = np.zeros(len(frames)), np.arange(len(frames))
    _pair_distances(frames, rows, previous, rows, out[: len(previous)])
    if len(frames) > 1:
        _pair_distances(frames, rows[1:], frames, rows, out[1:])
    return out


@kernel(allocates=False)
def _pair_distances(
    a: np.ndarray, rows: np.ndarray, b: np.ndarray, others: np.ndarray, out: np.ndarray
) -> None:
    for pair in range(len(out)):
        out[pair] = distance(a, rows[pair], b, others[pair])


class Centring(NamedTuple):
    """Moves points to the origin and to unit size, where float32 loses least."""

    centre: np.ndarray
    scale: float

    @classmethod
    def fit(cls, points: np.ndarray) -> Centring:
        sample = points[:: len(points) // 128 + 1].astype(np.float64)
        centre = np.sort(sample, axis=0)[len(sample) // 2]  # a median, faster than np.median
        spread = float(np.median(np.linalg.norm(sample - centre, axis=1)))
        return cls(centre, 1 / spread if spread > 1e-150 else 1.0)

    def apply(
        self, points: np.ndarray, out: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Float32 rows (N, D) and their norms (N,); the norm is Inf where no bound holds."""
        out = np.empty(points.shape, np.float32) if out is None else out
        norms = np.empty(len(points))
        _centre(np.ascontiguousarray(points), self.centre, self.scale, out, norms)
        return out, norms


# The sum may be reordered, so that it vectorises; NaN and Inf keep their meaning.
@kernel(allocates=False, fastmath={"reassoc", "contract"})
def _centre(
    points: np.ndarray, centre: np.ndarray, scale: float, out: np.ndarray, norms: np.ndarray
) -> None:
    for row in range(len(points)):
        total = 0.0
        for column in range(points.shape[1]):
            value = min(max((points[row, column] - centre[column]) * scale, -_CLIP), _CLIP)
            out[row, column] = value
            total += value * value
        norms[row] = math.sqrt(total) if total < _TRUSTED_NORM * _TRUSTED_NORM else np.inf
