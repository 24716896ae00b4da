"""Conjugate gradients for (diag(d) − W) u = s on a sparse graph, many columns at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.graph.search.distance import REORDER
from trg_torch.kernels import kernel
from trg_torch.kernels.simd import LANES, subtract_neighbours

_STRIP = 4 * LANES  # updates run over this many values at once, enough to vectorise


class Adjacency(NamedTuple):
    """Symmetric weights W: node i has the entries `start[i]` to `start[i + 1]`."""

    start: np.ndarray
    other: np.ndarray  # int32
    weight: np.ndarray
    degree: np.ndarray


def solve(
    graph: Adjacency,
    diagonal: np.ndarray,
    source: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    iterations: int,
    *,
    relative_to_guess: bool = False,
) -> np.ndarray:
    """u (M, C), until each column's residual is `tolerance` times its source, or its first one."""
    # Scaled by diag(d)^(-1/2) on both sides, the system is (I − S) x = b, which suits float32.
    scale = diagonal**-0.5
    weight = _scaled_weights(graph, scale)
    solution = np.empty(source.shape)
    for first in range(0, source.shape[1], LANES):
        columns = slice(first, first + LANES)
        b, x = _in_lanes(source[:, columns], scale), _in_lanes(guess[:, columns], 1 / scale)
        _conjugate_gradients(
            graph.start, graph.other, weight, b, x, tolerance, iterations, relative_to_guess
        )
        solution[:, columns] = x[:, : source.shape[1] - first] * scale[:, None]
    return solution


def _in_lanes(columns: np.ndarray, scale: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(columns), LANES), np.float32)
    padded[:, : columns.shape[1]] = columns * scale[:, None]
    return padded


@kernel
def _scaled_weights(graph: Adjacency, scale: np.ndarray) -> np.ndarray:
    weight = np.empty(len(graph.weight), np.float32)
    for node in range(len(scale)):
        for entry in range(graph.start[node], graph.start[node + 1]):
            weight[entry] = graph.weight[entry] * scale[node] * scale[graph.other[entry]]
    return weight


@kernel(fastmath=REORDER)
def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The dot product of each lane of two flat arrays."""
    strip = np.zeros(_STRIP)
    for base in range(0, len(a), _STRIP):
        left, right = a[base : base + _STRIP], b[base : base + _STRIP]
        for i in range(len(left)):
            strip[i] += np.float64(left[i]) * right[i]
    lanes = np.zeros(LANES)
    for i in range(_STRIP):
        lanes[i % LANES] += strip[i]
    return lanes


@kernel(fastmath=REORDER)
def _combine(a: np.ndarray, keep: np.ndarray, b: np.ndarray, add: np.ndarray) -> None:
    """a = keep · a + add · b, with one factor for each position of a strip."""
    for base in range(0, len(a), _STRIP):
        left, right = a[base : base + _STRIP], b[base : base + _STRIP]
        for i in range(len(left)):
            left[i] = keep[i] * left[i] + add[i] * right[i]


@kernel
def _conjugate_gradients(
    start: np.ndarray, other: np.ndarray, weight: np.ndarray, b: np.ndarray, solution: np.ndarray,
    tolerance: float, iterations: int, relative_to_guess: bool,
) -> None:  # fmt: skip
    x, r = solution.reshape(-1), b.reshape(-1)
    product, one = np.empty_like(x), np.ones(_STRIP, np.float32)
    forward, backward, turn = np.empty_like(one), np.empty_like(one), np.empty_like(one)
    goal = _dot(r, r)
    for row in range(len(b)):
        subtract_neighbours(product, x, other, weight, row, start[row], start[row + 1])
    backward[:] = -1
    _combine(r, one, product, backward)
    p, residual = r.copy(), _dot(r, r)
    if relative_to_guess:
        goal = residual
    for _ in range(iterations):
        unsolved = False
        for lane in range(LANES):
            unsolved |= residual[lane] > tolerance**2 * goal[lane]
        if not unsolved:
            break
        for row in range(len(b)):
            subtract_neighbours(product, p, other, weight, row, start[row], start[row + 1])
        curvature = _dot(p, product)
        for i in range(_STRIP):
            lane = i % LANES
            forward[i] = residual[lane] / curvature[lane] if curvature[lane] > 0 else 0.0
            backward[i] = -forward[i]
        _combine(x, one, p, forward)
        _combine(r, one, product, backward)
        before, residual = residual, _dot(r, r)
        for i in range(_STRIP):
            lane = i % LANES
            turn[i] = residual[lane] / before[lane] if before[lane] > 0 else 0.0
        _combine(p, turn, r, one)
