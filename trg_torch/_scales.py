"""Estimating ε and σ on the first part of a stream."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import njit

from ._inputs import as_frames
from ._state import Record

WARMUP_FRAMES = 1024
_KEPT_SHARE = 0.8
_FEWEST_NODES = 32
_OF_RETURN = 0.4
_RUN = 64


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

    def _next_estimate(self) -> int:
        return max(2, 1 << len(self.sample).bit_length())


def estimate_scales(x: Any) -> tuple[float, float]:
    """(ε, σ) for the frames `x` (T, D), from evenly spaced runs of them if there are many."""
    frames = as_frames(x, 0)
    if len(frames) < 2:
        raise ValueError(f"estimating epsilon and sigma needs two frames or more, got {len(frames)}")
    if len(frames) > WARMUP_FRAMES:
        starts = np.linspace(0, len(frames) - _RUN, WARMUP_FRAMES // _RUN).astype(np.int64)
        frames = frames[(starts[:, None] + np.arange(_RUN)).ravel()]
    return _estimate(frames)


def _estimate(frames: np.ndarray) -> tuple[float, float]:
    """σ is the mean distance, and ε the larger of two radii.

    One thins the frames to a set share. The other is a part of the distance at which the stream
    passes its past again, so that a node's neighbours reach beyond its own scene.
    """
    centred = frames.astype(np.float64) - frames[0]
    products = centred @ centred.T
    epsilon, sigma = _radius_and_mean(products)
    # Rounding hides the last bits of the product, which differ between machines.
    return float(f"{epsilon:.3g}"), float(f"{sigma:.3g}") or math.inf


@njit(cache=True)
def _radius_and_mean(products: np.ndarray) -> tuple[float, float]:
    size = len(products)
    gaps = np.zeros((size, size))
    total = widest = 0.0
    for i in range(size):
        for j in range(i):
            squares = products[i, i] + products[j, j]
            squared = squares - 2 * products[i, j]
            gaps[i, j] = math.sqrt(squared) if squared > 1e-14 * squares else 0.0
            total, widest = total + gaps[i, j], max(widest, gaps[i, j])
    mean = total / (size * (size - 1) / 2)
    distinct = _net_size(gaps, 0.0)
    if distinct <= _FEWEST_NODES:
        return 0.0, mean
    thinning = _radius_for(gaps, widest, _KEPT_SHARE * distinct)
    lag = size // 8
    returns = np.full(size, np.inf)
    for i in range(size):
        for j in range(i - lag):
            returns[i], returns[j] = min(returns[i], gaps[i, j]), min(returns[j], gaps[i, j])
    epsilon = max(thinning, _OF_RETURN * returns[np.argsort(returns)[size // 2]])
    return min(epsilon, _radius_for(gaps, widest, float(_FEWEST_NODES))), mean


@njit(cache=True)
def _radius_for(gaps: np.ndarray, widest: float, nodes: float) -> float:
    """About the largest radius whose net has that many nodes."""
    low, high = widest * 1e-12, widest
    for _ in range(12):
        middle = math.sqrt(low) * math.sqrt(high)
        if _net_size(gaps, middle) >= nodes:
            low = middle
        else:
            high = middle
    return low


@njit(cache=True)
def _net_size(gaps: np.ndarray, epsilon: float) -> int:
    nodes = np.empty(len(gaps), np.int64)
    count = 0
    for frame in range(len(gaps)):
        slot = count - 1
        while slot >= 0 and gaps[frame, nodes[slot]] > epsilon:
            slot -= 1
        if slot < 0:
            nodes[count] = frame
            count += 1
    return count
