"""Trainable roots, τ and λ, written so that no parameter value gives unstable dynamics."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.cell.operator import as_float64, expand, input_vector, propagator
from trg_torch.cell.response import highest_real_part

# Logarithms are clamped so that a wild optimizer step cannot overflow the matrices.
_LOG_RANGE = (-30.0, 12.0)
# The stability bound is a maximum over sampled frequencies; this covers the gaps between them.
_MARGIN = 1.1


class LearnedDynamics(nn.Module):
    """The polynomial as a product of factors s² + a·s + c with a, c > 0.

    These are exactly the stable polynomials, and two real roots can merge into a complex pair
    without a jump. With ``stable_loop``, |λ| is also kept above `loop_bound`. With dynamics per
    channel, C leads the shape of every parameter and result.
    """

    input: Tensor
    stable_loop: Tensor
    # The buffer's value, which a GPU could only tell with a stall. True is safe for either.
    _needs_bound = True

    def __init__(
        self, roots: np.ndarray, tau: np.ndarray, lam: np.ndarray, leading: float, stable_loop: bool
    ) -> None:
        super().__init__()
        order = roots.shape[-1]
        factors = np.reshape(
            [_log_factors(row) for row in np.atleast_2d(roots)], (*tau.shape, -1, 2)
        )
        logs = np.append(factors, np.log(tau))
        if logs.min() < _LOG_RANGE[0] or logs.max() > _LOG_RANGE[1]:
            raise ValueError(
                "a learnable cell needs tau, and the sum and product of each pair of roots, "
                "between 1e-13 and 1e5 in size: change the unit of time"
            )
        self.log_factors = nn.Parameter(as_float64(factors))
        self.log_tau = nn.Parameter(as_float64(np.log(tau)))
        self.log_lam = nn.Parameter(as_float64(np.log(abs(lam))))
        # B·sign(λ)/α_h²: everything in the kick that is not trained.
        signs = as_float64(np.sign(lam))[..., None]
        self.register_buffer("input", input_vector(order) * signs / leading**2)
        self.register_buffer("stable_loop", torch.tensor(stable_loop, device="cpu"))
        self._needs_bound = bool(stable_loop)
        with torch.no_grad():
            bounds = self.loop_bound(self.half_step()).flatten().tolist() if stable_loop else []
        for channel, bound in enumerate(bounds):
            if abs(lam.flat[channel]) < bound:
                place = f" in channel {channel}" if lam.ndim else ""
                raise ValueError(
                    f"with lam={lam.flat[channel]:g}{place} the closed loop may diverge: raise "
                    f"|lam| above {bound:.3g}, check its sign (negative for 2, 6, ... roots), "
                    "or pass stable_loop=False"
                )

    def tau(self) -> Tensor:
        return self.log_tau.clamp(*_LOG_RANGE).exp()

    def coefficients(self) -> Tensor:
        return expand(*self._factors())[..., :-1]

    def kick(self, half_step: Tensor) -> Tensor:
        return self._unit_kick(half_step) / self.lam_size(half_step)[..., None]

    def half_step(self) -> Tensor:
        return propagator(self.coefficients(), self.tau() / 2)

    def lam_size(self, half_step: Tensor) -> Tensor:
        """|λ|. Below the bound it is mirrored, since a clamp would stop its gradient for good."""
        if not self._needs_bound:
            return self.log_lam.clamp(-200, 200).exp()
        bound = self.loop_bound(half_step).log()
        mirrored = bound + (self.log_lam - bound).abs()
        return torch.where(self.stable_loop, mirrored, self.log_lam).clamp(-200, 200).exp()

    def loop_bound(self, half_step: Tensor) -> Tensor:
        """A |λ| from which the closed loop is stable for every mask and every b ≥ 1.

        By the circle criterion, feedback through any gains in [0, 1] is stable if the transfer
        function from error to prediction has a real part below 1 on the unit circle.
        """
        parts = half_step @ half_step, half_step[..., 0, :], self._unit_kick(half_step)
        c, a = self._factors()
        tau = self.tau()[..., None]
        return _MARGIN * highest_real_part(*parts, c * tau * tau, a * tau).clamp(min=1e-80)

    def _factors(self) -> tuple[Tensor, ...]:
        return self.log_factors.clamp(*_LOG_RANGE).exp().unbind(-1)

    def _unit_kick(self, half_step: Tensor) -> Tensor:
        return half_step[..., -1] * self.input[..., -1:]

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self._needs_bound = self.stable_loop.is_meta or bool(self.stable_loop)


def _log_factors(roots: np.ndarray) -> np.ndarray:
    """(log c, log a) for each pair of roots."""
    if (roots.real >= 0).any():
        raise ValueError(f"learnable roots need negative real parts, got {roots.tolist()}")
    is_real = np.abs(roots.imag) <= 1e-9 * np.abs(roots)
    pairs = [(root, root.conjugate()) for root in roots[~is_real & (roots.imag > 0)]]
    pairs += list(np.sort(roots[is_real].real).reshape(-1, 2))
    return np.log([[(r * s).real, -(r + s).real] for r, s in pairs])
