"""Estimating ε and σ on the first part of a stream."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from trg_torch.checks.inputs import as_frames
from trg_torch.kernels import kernel
from trg_torch.kernels.threads import serial_blas
from trg_torch.storage.state import Record

WARMUP_FRAMES = 1024
_KEPT_SHARE = 0.8
_FEWEST_NODES = 32
_OF_RECURRENCE = 0.4
_RUN = 64
_ROUNDING_OF_SIZE = 2.0**-14
_ROUNDING_OF_SPREAD = 1e-3
_FREE_REFILLS = 16  # up to this many times max_nodes frames, every frame may make a node
_LEAST_NEW_SHARE = 1 / 8
_SPACING_QUANTILE = 0.125


class Scales(Record):
    """ε and σ in force. Automatic ones are estimated again each time the sample doubles.

    Only frames already seen enter the sample, and the moments of estimation depend on the stream
    alone, so the result is causal and the same however the stream is cut.
    """

    def __init__(self, epsilon: float | str, sigma: float | str) -> None:
        self.auto_epsilon = isinstance(epsilon, str)
        self.auto_sigma = isinstance(sigma, str)
        self.epsilon = 0.0 if self.auto_epsilon else float(epsilon)
        self.sigma = math.inf if self.auto_sigma else float(sigma)
        self.settled = not (self.auto_epsilon or self.auto_sigma)
        self.sample = np.zeros((0, 0))

    def least_move(self) -> float:
        """A shorter step is the rounding of the features, and counts as standing still.

        Whether two such frames are equal or nearly so differs between devices, and must not
        shift the moments of estimation. It is tiny beside both the frames' size and their spread.
        """
        early = self.sample[: min(self._next_estimate() // 2, _RUN)].astype(np.float64)
        if len(early) < 2:
            return 0.0
        size, spread = (np.linalg.norm(rows, axis=1).max() for rows in (early, early - early[0]))
        return float(min(_ROUNDING_OF_SIZE * size, _ROUNDING_OF_SPREAD * spread))

    def frames_until_estimate(self, moved: np.ndarray) -> int:
        """How many frames the present values serve, given which differ from the one before."""
        wanted = self._next_estimate() - len(self.sample)
        return int(np.searchsorted(np.cumsum(moved), wanted)) + 1

    def observe(self, frames: np.ndarray) -> None:
        """Add frames that moved, so that a still start does not use up the sample."""
        if not len(frames):
            return
        due = self._next_estimate()
        self.sample = np.concatenate([self.sample, frames]) if len(self.sample) else frames.copy()
        if len(self.sample) < due:
            return
        epsilon, sigma = _estimate(self.sample)
        self.epsilon = epsilon if self.auto_epsilon else self.epsilon
        self.sigma = sigma if self.auto_sigma else self.sigma
        if due >= WARMUP_FRAMES:
            self.settled, self.sample = True, np.zeros((0, 0))

    def widen(self, first_frame: np.ndarray, gaps: np.ndarray, num_frames: int) -> None:
        """Raise an automatic ε toward the spacing of a full graph that still makes nodes fast.

        Such nodes mostly cost a merge that undoes them. They also refine dense regions, so the
        share of frames that may make one only falls once the stream is long. `first_frame` and
        `gaps` (M,) are each node's birth and its distance to its nearest neighbour.
        """
        newest = max(1, len(gaps) // 8)
        share = newest / (num_frames - first_frame[-newest])
        allowed = max(_FREE_REFILLS * len(gaps) / num_frames, _LEAST_NEW_SHARE)
        if self.auto_epsilon and self.settled and share > allowed:
            spacing = np.quantile(gaps[gaps < np.inf], _SPACING_QUANTILE)
            self.epsilon = max(self.epsilon, float(f"{spacing:.3g}"))

    def _next_estimate(self) -> int:
        return max(2, 1 << len(self.sample).bit_length())


def estimate_scales(x: Any) -> tuple[float, float]:
    """(ε, σ) for the frames `x` (T, D), from evenly spaced runs of them if there are many."""
    frames = as_frames(x, 0)
    if len(frames) < 2:
        raise ValueError(
            f"estimating epsilon and sigma needs two frames or more, got {len(frames)}"
        )
    if len(frames) > WARMUP_FRAMES:
        starts = np.linspace(0, len(frames) - _RUN, WARMUP_FRAMES // _RUN).astype(np.int64)
        frames = frames[(starts[:, None] + np.arange(_RUN)).ravel()]
    return _estimate(frames)


def thinning_radius(frames: np.ndarray, share: float) -> float:
    """The radius whose net keeps about `share` of the frames."""
    return _radius_for(_distance_matrix(frames), share * len(frames))


def _estimate(frames: np.ndarray) -> tuple[float, float]:
    """σ is the mean distance, and ε the larger of two radii.

    One only thins out the closest frames. The other is a part of the distance at which the stream
    passes its own past, so that a node's neighbours reach beyond its scene.
    """
    gaps, epsilon = _distance_matrix(frames), 0.0
    distinct = _net_size(gaps, 0.0)
    if distinct > _FEWEST_NODES:
        recurrence = float(np.median(_recurrence_distances(gaps, len(gaps) // 8)))
        epsilon = max(_radius_for(gaps, _KEPT_SHARE * distinct), _OF_RECURRENCE * recurrence)
        epsilon = min(epsilon, _radius_for(gaps, _FEWEST_NODES))
    sigma = gaps.sum() / (len(gaps) * (len(gaps) - 1) / 2)
    # Rounding hides the last bits of the matrix product, which differ between machines.
    return float(f"{epsilon:.3g}"), float(f"{sigma:.3g}") or math.inf


@serial_blas
def _distance_matrix(frames: np.ndarray) -> np.ndarray:
    """(N, N) distances in the lower triangle, and zeros above."""
    centred = frames.astype(np.float64) - frames[0]
    matrix = centred @ centred.T
    _products_to_distances(matrix, matrix.diagonal().copy())
    return matrix


@kernel(allocates=False)
def _products_to_distances(matrix: np.ndarray, norms: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            squared = norms[i] + norms[j] - 2 * matrix[i, j]
            distinct = j < i and squared > 1e-14 * (norms[i] + norms[j])
            matrix[i, j] = math.sqrt(squared) if distinct else 0.0


def _recurrence_distances(gaps: np.ndarray, lag: int) -> np.ndarray:
    """Each frame's distance to the nearest frame more than `lag` steps away.

    If that frame is barely so far away, the stream was only moving on, and a quarter counts.
    """
    nearest, apart = np.full(len(gaps), np.inf), np.zeros(len(gaps), np.int64)
    _nearest_beyond_lag(gaps, lag, nearest, apart)
    return np.where(apart < 1.25 * lag, nearest / 4, nearest)


@kernel(allocates=False)
def _nearest_beyond_lag(gaps: np.ndarray, lag: int, nearest: np.ndarray, apart: np.ndarray) -> None:
    for i in range(len(gaps)):
        for j in range(i - lag):
            if gaps[i, j] < nearest[i]:
                nearest[i], apart[i] = gaps[i, j], i - j
            if gaps[i, j] < nearest[j]:
                nearest[j], apart[j] = gaps[i, j], i - j


def _radius_for(gaps: np.ndarray, nodes: float) -> float:
    """About the largest radius whose net has that many nodes."""
    high = float(gaps.max())
    low = high * 1e-12
    for _ in range(12):
        middle = math.sqrt(low) * math.sqrt(high)
        if _net_size(gaps, middle) >= nodes:
            low = middle
        else:
            high = middle
    return low


def _net_size(gaps: np.ndarray, epsilon: float) -> int:
    return _greedy_net(gaps, epsilon, np.empty(len(gaps), np.int64))


@kernel(allocates=False)
def _greedy_net(gaps: np.ndarray, epsilon: float, nodes: np.ndarray) -> int:
    count = 0
    for frame in range(len(gaps)):
        slot = count - 1
        while slot >= 0 and gaps[frame, nodes[slot]] > epsilon:
            slot -= 1
        if slot < 0:
            nodes[count] = frame
            count += 1
    return count
