"""A random walk over points that prefers near ones."""

import numpy as np
import torch
from torch import Tensor

from trg_torch.kernels import kernel

_BLOCK = 512  # rows of the distance matrix held at once
_NEAR = 128  # nearest points, beyond those left out, whose weights are worked out in advance


def sample_walk(
    points: Tensor, steps: int, *, sigma: float, memory: int, jump: float, rng: np.random.Generator
) -> np.ndarray:
    """Return the indices (steps,) of a walk over at least two points (N, D).

    A step goes to any point with probability `jump`. Otherwise it goes to another point, in
    proportion to exp(−d²/2σ²), leaving out the `memory` points that came before the current one.
    """
    memory = min(memory, len(points) - 2)
    squares, neighbours = _nearest_others(points, min(memory + _NEAR, len(points) - 1))
    return _walk(points.numpy(), neighbours, squares, steps, 0.5 / sigma**2, memory, jump, rng)


def _nearest_others(points: Tensor, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return squared distances (N, count), rising, and the indices of those points."""
    norms = points.square().sum(1)
    # One buffer serves every block: fresh ones fragment the heap by hundreds of megabytes.
    buffer = points.new_empty(_BLOCK, len(points))
    squares = np.empty((len(points), count))
    neighbours = np.empty((len(points), count), dtype=np.int64)
    for start in range(0, len(points), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = buffer[: len(norms[rows])]
        torch.addmm(norms, points[rows], points.T, alpha=-2, out=block)
        block.diagonal(start).fill_(torch.inf)
        values, indices = block.topk(count, largest=False)
        squares[rows], neighbours[rows] = (values + norms[rows, None]).numpy(), indices.numpy()
    return squares, neighbours


@kernel(fastmath={"reassoc"})
def _walk(
    points: np.ndarray,
    neighbours: np.ndarray,
    squares: np.ndarray,
    steps: int,
    decay: float,
    memory: int,
    jump: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Sample the whole Gaussian without an N×N table.

    Near points are drawn by their weights. The rest are proposed at the weight of the last near
    one, which bounds theirs, and accepted at the ratio of their true weight to it.
    """
    count, width = neighbours.shape
    path = np.empty(steps, dtype=np.int64)
    allowed_from = np.zeros(count, dtype=np.int64)
    near_at = np.full(count, -1)
    cumulative = np.empty(width)
    here = 0
    for step in range(steps):
        if step == 0 or rng.random() < jump:
            there = int(rng.random() * count)
        else:
            near_mass = nearest = 0.0
            for k in range(width):
                near_at[neighbours[here, k]] = step
                if allowed_from[neighbours[here, k]] <= step:
                    # Relative to the nearest allowed point, the weights cannot all underflow.
                    if near_mass == 0:
                        nearest = squares[here, k]
                    near_mass += np.exp(decay * (nearest - squares[here, k]))
                cumulative[k] = near_mass
            far_mass = count * np.exp(decay * (nearest - squares[here, -1]))
            while True:
                draw = rng.random() * (near_mass + far_mass)
                if draw < near_mass:
                    there = neighbours[here, np.searchsorted(cumulative, draw, side="right")]
                    break
                there = int(rng.random() * count)
                if near_at[there] == step or allowed_from[there] > step:
                    continue
                square = np.float32(0)
                for d in range(points.shape[1]):
                    square += (points[here, d] - points[there, d]) ** 2
                if rng.random() < np.exp(decay * (squares[here, -1] - square)):
                    break
        path[step] = here = there
        allowed_from[here] = step + memory + 2
    return path
