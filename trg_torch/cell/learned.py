"""Trainable roots, τ and λ, written so that no parameter value gives unstable dynamics."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from trg_torch.cell.operator import as_float64, input_vector, propagator

# Logarithms are clamped so that a wild optimizer step cannot overflow the matrices.
_LOG_RANGE = (-30.0, 12.0)
# The stability bound is a maximum over sampled frequencies; this covers the gaps between them.
_MARGIN = 1.1


class LearnedDynamics(nn.Module):
    """The polynomial as a product of factors s² + a·s + c with a, c > 0.

    These are exactly the stable polynomials, and two real roots can merge into a complex pair
    without a jump. With ``stable_loop``, |λ| is also kept above `loop_bound`.
    """

    input: Tensor
    stable_loop: Tensor

    def __init__(
        self, roots: np.ndarray, tau: float, lam: float, leading: float, stable_loop: bool
    ) -> None:
        super().__init__()
        if (roots.real >= 0).any():
            raise ValueError(f"learnable roots need negative real parts, got {roots.tolist()}")
        is_real = np.abs(roots.imag) <= 1e-9 * np.abs(roots)
        pairs = [(root, root.conjugate()) for root in roots[~is_real & (roots.imag > 0)]]
        pairs += list(np.sort(roots[is_real].real).reshape(-1, 2))
        factors = np.log([[(r * s).real, -(r + s).real] for r, s in pairs])
        logs = np.append(factors, math.log(tau))
        if logs.min() < _LOG_RANGE[0] or logs.max() > _LOG_RANGE[1]:
            raise ValueError(
                "a learnable cell needs tau, and the sum and product of each pair of roots, "
                "between 1e-13 and 1e5 in size: change the unit of time"
            )
        self.log_factors = nn.Parameter(as_float64(factors))
        self.log_tau = nn.Parameter(as_float64(math.log(tau)))
        self.log_lam = nn.Parameter(as_float64(math.log(abs(lam))))
        # B·sign(λ)/α_h²: everything in the kick that is not trained.
        self.register_buffer("input", input_vector(len(roots)) * np.sign(lam) / leading**2)
        self.register_buffer("stable_loop", torch.tensor(stable_loop, device="cpu"))
        with torch.no_grad():
            bound = float(self.loop_bound(self.half_step()))
        if stable_loop and abs(lam) < bound:
            raise ValueError(
                f"with lam={lam:g} the closed loop may diverge: raise |lam| above {bound:.3g}, "
                "check its sign (negative for 2, 6, ... roots), or pass stable_loop=False"
            )

    def tau(self) -> Tensor:
        return self.log_tau.clamp(*_LOG_RANGE).exp()

    def coefficients(self) -> Tensor:
        product = self.input.new_ones(1)
        for c, a in self.log_factors.clamp(*_LOG_RANGE).exp():
            product = c * pad(product, (0, 2)) + a * pad(product, (1, 1)) + pad(product, (2, 0))
        return product[:-1]

    def half_step(self) -> Tensor:
        return propagator(self.coefficients(), self.tau() / 2)

    def lam_size(self, half_step: Tensor) -> Tensor:
        """|λ|. Below the bound it is mirrored, since a clamp would stop its gradient for good."""
        bound = self.loop_bound(half_step).log()
        mirrored = bound + (self.log_lam - bound).abs()
        return torch.where(self.stable_loop, mirrored, self.log_lam).clamp(-200, 200).exp()

    def loop_bound(self, half_step: Tensor) -> Tensor:
        """A |λ| from which the closed loop is stable for every mask and every b ≥ 1.

        By the circle criterion, feedback through any gains in [0, 1] is stable if the transfer
        function from error to prediction has a real part below 1 on the unit circle.
        """
        angles = self._frequencies()[:, None, None]
        identity = torch.eye(len(half_step), dtype=half_step.dtype, device=half_step.device)
        # e^{iω} − e^{Aτ} in real blocks, as compilers lack complex kernels. The small shift keeps
        # it regular when a slow mode rounds to 1.
        real = (angles.cos() + 1e-14) * identity - half_step @ half_step
        imag = angles.sin() * identity
        system = torch.cat([torch.cat([real, -imag], -1), torch.cat([imag, real], -1)], -2)
        kick = pad(half_step @ self.input, (0, len(half_step)))
        response = torch.linalg.solve_ex(system, kick[None, :, None]).result
        return _MARGIN * (response[:, : len(half_step), 0] @ half_step[0]).amax().clamp(min=1e-80)

    def _frequencies(self) -> Tensor:
        """Angles per step: an even grid, a geometric one, and a fine one across each resonance."""
        grid = torch.linspace(0, 1, 97, dtype=self.input.dtype, device=self.input.device)
        c, a = self.log_factors.clamp(*_LOG_RANGE).exp().unbind(-1)
        centre = (c - a * a / 4).clamp(min=1e-60).sqrt()
        across = centre[:, None] + a[:, None] / 2 * torch.tan(3 * (grid[::4] - 0.5))
        return torch.cat(
            [math.pi * grid[::2], math.pi * 1e-10**grid, self.tau() * across.flatten()]
        )
