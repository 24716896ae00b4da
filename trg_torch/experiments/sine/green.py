"""The periodic global solution as a sum of Green's functions, and the paper's inequality."""

import numpy as np
from scipy.linalg import circulant

from trg_torch.experiments.sine.periodic import Solution


class GreenFunction:
    """A solution of Q g = δ, where Q is monic with the given distinct roots.

    Each root r gives a mode e^{rt}/Q'(r). The causal function has all modes at t > 0. The
    non-causal one has the slower half at t < 0, negated: those lie right of −θ/2, so only there is
    their e^{θt}-weighted energy finite.
    """

    def __init__(self, roots: np.ndarray, *, causal: bool) -> None:
        self.roots = np.sort_complex(roots)
        order = len(roots)
        gaps = self.roots[:, None] - self.roots + np.eye(order)
        size = np.abs(self.roots).max()
        if np.abs(gaps[~np.eye(order, dtype=bool)]).min() <= 1e-4 * size:
            raise ValueError(
                f"the global solution needs distinct roots, got {np.round(roots, 4).tolist()}: "
                "change alpha or theta a little"
            )
        if np.abs(self.roots).min() <= 1e-12 * size:
            raise ValueError(
                "a root at 0 has no periodic Green's function: change alpha or theta a little"
            )
        self.residues = 1 / gaps.prod(axis=1)
        # Roots on the line −θ/2 itself stay forward, which keeps conjugates together.
        self.backward = (self.roots.real > self.roots.real.mean() + 1e-9 * size) & (not causal)

    def __call__(self, times: np.ndarray, derivative: int = 0) -> np.ndarray:
        """g or one of its derivatives."""
        t = times[..., None]
        side = np.where(self.backward, -1.0 * (t < 0), 1.0 * (t >= 0))
        modes = side * np.exp(self.roots * t * np.abs(side))
        return (modes @ (self.residues * self.roots**derivative)).real

    def periodic(self, times: np.ndarray, period: float, derivative: int = 0) -> np.ndarray:
        """g plus the element of Ker Q that makes it periodic, at times in [0, period).

        That element is found mode by mode in closed form, so large terms never cancel.
        """
        sign = np.where(self.backward, -1, 1)
        modes = np.exp(self.roots * (times[..., None] - period * self.backward))
        modes *= -sign / np.expm1(sign * self.roots * period)
        return (modes @ (self.residues * self.roots**derivative)).real


def solve_periodic(green: GreenFunction, y: np.ndarray, gains: np.ndarray, tau: float) -> Solution:
    """Solve f(t) = Σ_i gains_i · (f(t_i) − y_i) · g_periodic(t − t_i), with t_i = (i + ½)·tau."""
    lags, period = np.arange(len(y)) * tau, len(y) * tau
    kernel = circulant(green.periodic(lags, period))
    errors = np.linalg.solve(np.eye(len(y)) - kernel * gains, -y)
    states = [
        circulant(green.periodic((lags - tau / 2) % period, period, s)) @ (gains * errors)
        for s in range(len(green.roots))
    ]
    return Solution(np.stack(states, axis=1), errors + y)


def paper_system(
    green: GreenFunction, y: np.ndarray, gains: np.ndarray, tau: float
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's matrix M and right side, for the N values and the 2h weights of Ker Q."""
    times, period = (np.arange(len(y)) + 0.5) * tau, len(y) * tau
    roots, orders = green.roots, range(len(green.roots))
    inner = green(times[:, None] - times) * gains
    jumps = np.stack([green(period - times, s) - green(-times, s) for s in orders]) * gains
    matrix = np.block(
        [
            [inner - np.eye(len(y)), np.exp(roots * times[:, None])],
            [jumps, np.vander(roots, increasing=True).T * np.expm1(roots * period)],
        ]
    )
    return matrix, np.concatenate([inner @ y, jumps @ y])


def log_inequality(roots: np.ndarray, lam: float, count: int, period: float) -> float:
    """log₁₀ of C (1 + 1/|λ|) (1 + C/|λ|)^(N−1) e^{−βT}; below 0, the online pass converges.

    The paper leaves C and β open. Here β is the slowest decay rate and C the least constant with
    ‖e^{At}‖₂ ≤ C e^{−βt}, sampled over t. ``lam`` includes the factor α_h².
    """
    beta = -roots.real.max()
    modes = np.vander(roots, increasing=True).T
    times = np.geomspace(1e-3, 1e7, 2000)[:, None, None] / np.abs(roots).max()
    flows = modes * np.exp((roots + beta) * times) @ np.linalg.inv(modes)
    constant = max(1.0, np.linalg.norm(flows, 2, axis=(1, 2)).max())
    growth = np.log1p(1 / abs(lam)) + (count - 1) * np.log1p(constant / abs(lam))
    return float((np.log(constant) + growth - beta * period) / np.log(10))
