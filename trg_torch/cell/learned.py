"""Trainable roots, τ and λ, written so that no parameter value gives unstable dynamics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.cell.operator import as_float64, expand, input_vector, propagator
from trg_torch.cell.precision import ExactModule
from trg_torch.cell.released import widen_scalars
from trg_torch.cell.response import highest_real_part

# Logarithms are clamped so that a wild optimizer step cannot overflow the matrices.
_LOG_RANGE = (-30.0, 12.0)
# The stability bound is a maximum over sampled frequencies; this covers the gaps between them.
_MARGIN = 1.1
_PARAMETERS = "log_factors", "log_tau", "log_lam"


class LearnedDynamics(ExactModule):
    """The polynomial as a product of factors s² + a·s + c with a, c > 0.

    These are exactly the stable polynomials, and two real roots can merge into a complex pair
    without a jump. With ``stable_loop``, |λ| is also kept above `loop_bound`. With dynamics per
    channel, C leads the shape of every parameter and result.

    The parameters have the default dtype and at least one dimension, as sharding and clipping need
    beside a model's others. `remainder` holds what their rounding took from the given values.
    """

    log_factors: Tensor
    log_tau: Tensor
    log_lam: Tensor
    remainder: Tensor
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
        exact = [as_float64(part) for part in (factors, np.log(tau), np.log(abs(lam)))]
        dtype = torch.promote_types(torch.get_default_dtype(), torch.float32)
        for name, value in zip(_PARAMETERS, exact, strict=True):
            setattr(self, name, nn.Parameter(torch.atleast_1d(value.to(dtype))))
        self.register_buffer("remainder", _rounded_off(_joined(*exact), dtype))
        # B·sign(λ)/α_h²: everything in the kick that is not trained.
        signs = as_float64(np.sign(lam))[..., None]
        self.register_buffer("input", input_vector(order) * signs / leading**2)
        self.register_buffer("stable_loop", torch.tensor(stable_loop, device="cpu"))
        self._needs_bound = bool(stable_loop)
        self._note_initial()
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
        return self._exact(self.log_tau, -2).clamp(*_LOG_RANGE).exp()

    def coefficients(self) -> Tensor:
        return expand(*self._factors())[..., :-1]

    def kick(self, half_step: Tensor) -> Tensor:
        return self._unit_kick(half_step) / self.lam_size(half_step)[..., None]

    def half_step(self) -> Tensor:
        return propagator(self.coefficients(), self.tau() / 2)

    def lam_size(self, half_step: Tensor) -> Tensor:
        """|λ|. Below the bound it is mirrored, since a clamp would stop its gradient for good."""
        log_lam = self._exact(self.log_lam, -1)
        if not self._needs_bound:
            return log_lam.clamp(-200, 200).exp()
        bound = self.loop_bound(half_step).log()
        mirrored = bound + (log_lam - bound).abs()
        return torch.where(self.stable_loop, mirrored, log_lam).clamp(-200, 200).exp()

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
        logs = self.log_factors + self.remainder[..., :-2].reshape(self.log_factors.shape)
        return logs.clamp(*_LOG_RANGE).exp().unbind(-1)

    def _exact(self, parameter: Tensor, column: int) -> Tensor:
        return parameter.reshape(self.remainder.shape[:-1]) + self.remainder[..., column]

    def _unit_kick(self, half_step: Tensor) -> Tensor:
        return half_step[..., -1] * self.input[..., -1:]

    def _restore(self, names: Sequence[str]) -> None:
        super()._restore(names)
        self._needs_bound |= bool(self._initial["stable_loop"])

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        saved = [state_dict.get(prefix + name) for name in _PARAMETERS]
        if prefix + "remainder" not in state_dict and all(part is not None for part in saved):
            # Up to version 0.3, the parameters held all the digits.
            dtype = self.log_factors.dtype
            state_dict[prefix + "remainder"] = _rounded_off(_joined(*saved).detach(), dtype)
            for name in _PARAMETERS:
                state_dict[prefix + name] = state_dict[prefix + name].to(dtype)
        widen_scalars(self, state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
        self._needs_bound = self.stable_loop.is_meta or bool(self.stable_loop)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "remainder" not in state["_buffers"]:  # pickled by version 0.3 or before
            logs = _joined(*(state["_parameters"][name] for name in _PARAMETERS))
            state["_buffers"]["remainder"] = torch.zeros_like(logs)
        super().__setstate__(state)


def _joined(factors: Any, tau: Any, lam: Any) -> Tensor:
    """All logarithms in one row, (..., order + 2)."""
    last = (*factors.shape[:-2], 1)
    return torch.cat([factors.flatten(-2), tau.reshape(last), lam.reshape(last)], -1)


def _rounded_off(values: Tensor, dtype: torch.dtype) -> Tensor:
    return values.double() - values.to(dtype)


def _log_factors(roots: np.ndarray) -> np.ndarray:
    """(log c, log a) for each pair of roots."""
    if (roots.real >= 0).any():
        raise ValueError(f"learnable roots need negative real parts, got {roots.tolist()}")
    is_real = np.abs(roots.imag) <= 1e-9 * np.abs(roots)
    pairs = [(root, root.conjugate()) for root in roots[~is_real & (roots.imag > 0)]]
    pairs += list(np.sort(roots[is_real].real).reshape(-1, 2))
    return np.log([[(r * s).real, -(r + s).real] for r, s in pairs])
