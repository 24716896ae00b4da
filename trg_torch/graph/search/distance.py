"""Exact float64 distances, and the float32 copies on which the cheap bounds are computed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel

# Sums may be reordered, so that they vectorise; NaN and Inf keep their meaning.
REORDER = {"reassoc", "contract"}
_CLIP = 1e15  # squares stay finite in float32
_TRUSTED_NORM = 1e12


@kernel(fastmath=REORDER)
def distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """|a[i] - b[j]| from float64 differences. Every decision of the graph rests on this."""
    total = 0.0
    for column in range(a.shape[1]):
        gap = np.float64(a[i, column]) - np.float64(b[j, column])
        total += gap * gap
    return math.sqrt(total)


@kernel
def pair_distances(
    a: np.ndarray, rows: np.ndarray, b: np.ndarray, others: np.ndarray
) -> np.ndarray:
    out = np.empty(len(rows))
    for pair in range(len(rows)):
        out[pair] = distance(a, rows[pair], b, others[pair])
    return out


@kernel
def step_lengths(frames: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Distance of each frame from the one before; `previous` is (1, D), or (0, D) at the start."""
    out = np.zeros(len(frames))
    if len(previous):
        out[0] = distance(frames, 0, previous, 0)
    for t in range(1, len(frames)):
        out[t] = distance(frames, t, frames, t - 1)
    return out


class Centring(NamedTuple):
    """Moves points to the origin and to unit size, where float32 loses least."""

    centre: np.ndarray
    scale: float

    @classmethod
    def fit(cls, points: np.ndarray) -> Centring:
        sample = points[:: len(points) // 128 + 1].astype(np.float64)
        centre = np.median(sample, axis=0)
        spread = float(np.median(np.linalg.norm(sample - centre, axis=1)))
        return cls(centre, 1 / spread if spread > 1e-150 else 1.0)

    def apply(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Float32 rows (N, D) and their norms (N,); the norm is Inf where no bound holds."""
        return _centre(points, self.centre, self.scale)


@kernel(fastmath=REORDER)
def _centre(points: np.ndarray, centre: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    out = np.empty(points.shape, np.float32)
    norms = np.empty(len(points))
    for row in range(len(points)):
        total = 0.0
        for column in range(points.shape[1]):
            value = min(max((points[row, column] - centre[column]) * scale, -_CLIP), _CLIP)
            out[row, column] = value
            total += value * value
        norms[row] = math.sqrt(total) if total < _TRUSTED_NORM**2 else np.inf
    return out, norms
