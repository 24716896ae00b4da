"""Conjugate gradients for (diag(d) − W) u = s on a sparse graph, many columns at once.

It runs in float64, since a solve that is stopped early magnifies its rounding errors many times.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel, subroutine
from trg_torch.kernels.simd import (
    ROW_WIDTHS,
    STRIP,
    strip_add_scaled,
    strip_dot,
    subtract_neighbours,
)

_CACHE_LINE = 64


class Adjacency(NamedTuple):
    """Symmetric weights W: node i has the entries `start[i]` to `start[i + 1]`."""

    start: np.ndarray
    other: np.ndarray  # int32
    weight: np.ndarray
    degree: np.ndarray


class _SolverVectors(NamedTuple):
    """Rows of `width` columns, flat and padded with zeros to whole strips."""

    solution: np.ndarray
    residual: np.ndarray
    direction: np.ndarray
    product: np.ndarray


class _Scalars(NamedTuple):
    """A number for each column, repeated along a strip."""

    goal: np.ndarray
    squared_residual: np.ndarray
    dot: np.ndarray
    factor: np.ndarray


def solve(
    graph: Adjacency,
    diagonal: np.ndarray,
    source: np.ndarray,
    guess: np.ndarray | None = None,
    tolerance: float = 1e-4,
    iterations: int = 400,
    *,
    relative_to_guess: bool = False,
) -> np.ndarray:
    """u (M, C), until each column's residual is `tolerance` times its source, or its first one.

    `diagonal` (M,) must exceed the row sums of W, as `graph.degree` does.
    """
    if diagonal.shape != graph.degree.shape or source.shape[:-1] != diagonal.shape:
        raise ValueError(
            f"a graph of {len(graph.degree)} nodes needs a diagonal (M,) and a source (M, C), "
            f"got {diagonal.shape} and {source.shape}"
        )
    # Scaled by diag(d)^(-1/2) on both sides, the system is (I − S) x = b.
    scale = 1 / np.sqrt(diagonal, dtype=np.float64)
    scaled = Adjacency(graph.start, graph.other, np.empty(len(graph.weight)), graph.degree)
    _scale_weights(graph, scale, scaled.weight)
    solution, stop = np.empty(source.shape), (float(tolerance) ** 2, iterations, relative_to_guess)
    for first in range(0, source.shape[1], ROW_WIDTHS[-1]):
        columns = slice(first, first + ROW_WIDTHS[-1])
        rows, count = source[:, columns].shape
        width = next(width for width in ROW_WIDTHS if width >= count)
        vectors = _allocate(rows * width)
        x, b = (flat[: rows * width].reshape(rows, width)[:, :count] for flat in vectors[:2])
        np.multiply(source[:, columns], scale[:, None], out=b)
        if guess is not None:
            np.divide(guess[:, columns], scale[:, None], out=x)
        _conjugate_gradients(scaled, vectors, width, _Scalars(*np.empty((4, STRIP))), *stop)
        np.multiply(x, scale[:, None], out=solution[:, columns])
    return solution


def _allocate(size: int) -> _SolverVectors:
    """Zeros that start on a cache line, so that a row spans as few of those as it can."""
    size += -size % STRIP
    memory = np.zeros(4 * size + _CACHE_LINE // 8)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return _SolverVectors(*memory[first : first + 4 * size].reshape(4, size))


@kernel(allocates=False)
def _scale_weights(graph: Adjacency, scale: np.ndarray, out: np.ndarray) -> None:
    for node in range(len(scale)):
        for entry in range(graph.start[node], graph.start[node + 1]):
            out[entry] = graph.weight[entry] * (scale[node] * scale[graph.other[entry]])


@kernel(allocates=False)
def _conjugate_gradients(
    graph: Adjacency,
    vectors: _SolverVectors,
    width: int,
    scalars: _Scalars,
    squared_tolerance: float,
    iterations: int,
    relative_to_guess: bool,
) -> None:
    """On entry the solution holds the guess, and the residual the source."""
    x, r, p, product = vectors
    goal, squared, dot, factor = scalars
    rows, strips = len(graph.degree), len(x) // STRIP
    _column_dots(goal, r, r, width)
    subtract_neighbours(product, x, width, rows, graph.start, graph.other, graph.weight)
    for i in range(STRIP):
        factor[i], squared[i] = -1.0, 0.0

    for iteration in range(iterations):
        strip_add_scaled(r, r, factor, product, strips)
        _column_dots(dot, r, r, width)
        solved = True
        for i in range(STRIP):
            if relative_to_guess and iteration == 0:
                goal[i] = dot[i]
            solved &= dot[i] <= squared_tolerance * goal[i]
            factor[i], squared[i] = dot[i] / squared[i] if squared[i] > 0 else 0.0, dot[i]
        if solved:
            break
        strip_add_scaled(p, r, factor, p, strips)
        subtract_neighbours(product, p, width, rows, graph.start, graph.other, graph.weight)
        _column_dots(dot, p, product, width)
        for i in range(STRIP):
            factor[i] = squared[i] / dot[i] if dot[i] > 0 else 0.0
        strip_add_scaled(x, x, factor, p, strips)
        for i in range(STRIP):
            factor[i] = -factor[i]


@subroutine
def _column_dots(out: np.ndarray, a: np.ndarray, b: np.ndarray, width: int) -> None:
    strip_dot(out, a, b, len(a) // STRIP)
    for i in range(STRIP - width):
        out[STRIP - width - 1 - i] += out[STRIP - 1 - i]
    for i in range(STRIP - width):
        out[width + i] = out[i]
