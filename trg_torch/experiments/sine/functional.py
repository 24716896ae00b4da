"""The functional that the method starts from, over one period."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import roots_legendre

from trg_torch.cell import LinearDynamicsCell
from trg_torch.cell.operator import as_float64, propagator
from trg_torch.experiments.sine.periodic import Solution, solve_boundary_problem


@dataclass
class Functional:
    """Φ = ∫ (λ (Pf)² + μ f²) w dt + Σ_i w(t_i) (f(t_i) − y_i)² / b_i, with w = e^{θ(t−T)}.

    This is the paper's functional divided by e^{θT}, which keeps it finite.
    """

    alpha: list[float]
    theta: float
    mu: float
    tau: float
    lam: float
    y: np.ndarray
    b: np.ndarray

    def __post_init__(self) -> None:
        self.cell = LinearDynamicsCell.from_operator(
            self.alpha, self.theta, self.mu, self.tau, self.lam
        )
        self.period = len(self.y) * self.tau
        # The jump of the highest derivative at each sample, per unit of error.
        self.gains = float(self.cell.B[-1]) / (self.lam * self.alpha[-1] ** 2 * self.b)

    def __call__(self, solution: Solution) -> float:
        """Integrate by Gauss's rule on each half step, where the function is smooth."""
        half = self.tau / 2
        rate = abs(self.theta) + 2 * max(map(abs, self.cell.roots))
        nodes, weights = roots_legendre(12 + int(4 * np.sqrt(rate * half)))
        offsets = (nodes + 1) * half / 2
        flows = propagator(self.cell.polynomial, as_float64(offsets)).numpy()

        errors = solution.values - self.y
        struck = solution.states @ self.cell.half_step.numpy().T
        struck[:, -1] += self.gains * errors
        starts = np.stack([solution.states, struck], axis=1).reshape(-1, self.cell.order)
        states = np.einsum("qij,kj->kqi", flows, starts)
        times = np.arange(len(starts)) * half - self.period

        density = self.lam * (states[..., : len(self.alpha)] @ self.alpha) ** 2
        density += self.mu * states[..., 0] ** 2
        integral = (density * np.exp(self.theta * (times[:, None] + offsets)) @ weights).sum()
        return float(integral * half / 2 + np.exp(self.theta * times[1::2]) @ (errors**2 / self.b))

    def minimum(self) -> Solution:
        """The periodic function with the least Φ. Needs λ > 0 and μ ≥ 0, or it is a saddle.

        Only the first h derivatives are periodic here. The other h conditions cancel the boundary
        terms of the variation, which carry the weight w and so differ at the two ends.
        """
        order = self.cell.order
        at_start, at_end = np.eye(order), np.eye(order)
        for j in range(order // 2):
            tail = Polynomial(self.alpha[j + 1 :])(Polynomial([-self.theta, -1.0]))
            term = (Polynomial(self.alpha) * tail).coef
            at_end[order // 2 + j] = np.pad(term, (0, order - len(term)))
        at_start[order // 2 :] = at_end[order // 2 :] * np.exp(-self.theta * self.period)
        return solve_boundary_problem(self.cell, self.y, self.b, (at_start, at_end))
