"""The closed loop over one period: its stability, and its solutions as boundary value problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from trg_torch.cell import LinearDynamicsCell

# The sizes of λ searched for a stable one.
LAM_SIZES = np.logspace(-10, 10, 401)


@dataclass
class Solution:
    """A function over one period.

    Attributes:
        states: The function and its derivatives at the start of each step, (N, order).
        values: The function at the supervision instants, (N,).
    """

    states: np.ndarray
    values: np.ndarray


def matrices(cell: LinearDynamicsCell) -> list[np.ndarray]:
    """The cell's step, readout and kick."""
    return [part.detach().numpy() for part in cell.discrete()]


def log_spectral_radii(cells: Sequence[LinearDynamicsCell], b: np.ndarray) -> np.ndarray:
    """log₁₀ of the spectral radius of each cell's one-period map, for the factors b (N,).

    The online pass converges from every start exactly when this is negative.
    """
    step, readout, kick = (np.stack(parts) for parts in zip(*map(matrices, cells), strict=True))
    feedback = kick[:, :, None] * readout[:, None, :]
    product, log_scale = np.eye(step.shape[-1]), np.zeros(len(cells))
    tiny = np.finfo(float).tiny
    for factor in b:
        product = (step + feedback / factor) @ product
        # An unstable product would overflow within a period.
        scale = np.abs(product).max(axis=(1, 2)) + tiny
        product, log_scale = product / scale[:, None, None], log_scale + np.log10(scale)
    return log_scale + np.log10(np.abs(np.linalg.eigvals(product)).max(axis=1) + tiny)


def spectral_radius(cell: LinearDynamicsCell, b: np.ndarray) -> float:
    """The spectral radius of the one-period map, capped at 1e300."""
    return float(10 ** min(log_spectral_radii([cell], b)[0], 300))


def stability_curve(
    build: Callable[[float], LinearDynamicsCell], b: np.ndarray, sizes: np.ndarray = LAM_SIZES
) -> np.ndarray:
    """log₁₀ of the spectral radius of ``build(size)``; infinite where one step overflows."""
    cells = {}
    for position, size in enumerate(sizes):
        try:
            cells[position] = build(float(size))
        except ValueError:
            continue
    curve = np.full(len(sizes), np.inf)
    if cells:
        curve[list(cells)] = log_spectral_radii(list(cells.values()), b)
    return curve


def smallest_stable_lam(
    build: Callable[[float], LinearDynamicsCell], b: np.ndarray, curve: np.ndarray
) -> float | None:
    """Refine the first stable point of a `stability_curve` to 7 digits; None if it has none.

    Stability need not be monotone in |λ|, which is why this starts from a grid.
    """
    sizes = LAM_SIZES
    if not (curve < 0).any():
        return None
    for _ in range(5):
        first = int(np.argmax(curve < 0))
        sizes = np.geomspace(sizes[max(first - 1, 0)], sizes[first], 18)
        curve = stability_curve(build, b, sizes)
    return float(sizes[np.argmax(curve < 0)])


def solve_boundary_problem(
    cell: LinearDynamicsCell,
    y: np.ndarray,
    b: np.ndarray,
    boundary: tuple[np.ndarray, np.ndarray] | None = None,
) -> Solution:
    """Solve all N steps at once, with ``boundary[0] @ f(0) = boundary[1] @ f(T)``.

    The default boundary is periodic. Each equation spans one step (multiple shooting), so no
    entry of the sparse system holds an exponential of the whole period.
    """
    step, readout, kick = matrices(cell)
    count, order = len(y), cell.order
    at_start, at_end = boundary or (np.eye(order), np.eye(order))
    size = count * order
    steps = sparse.block_diag(step + np.outer(kick, readout) / b[:, None, None])
    system = sparse.vstack(
        [
            sparse.eye(size, size + order, k=order) - steps @ sparse.eye(size, size + order),
            sparse.hstack([at_start, sparse.coo_matrix((order, size - order)), -at_end]),
        ],
        format="csc",
    )
    right = np.append(np.outer(-y / b, kick), np.zeros(order))
    states = spsolve(system, right).reshape(count + 1, order)[:-1]
    return Solution(states, states @ readout)
