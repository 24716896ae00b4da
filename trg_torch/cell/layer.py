"""The linear ODE that carries predictions through time, as a recurrent layer."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.cell import operator
from trg_torch.cell.learned import LearnedDynamics
from trg_torch.cell.scan import states_before


class LinearDynamicsCell(nn.Module):
    """f' = e^{Aτ} f + e^{Aτ/2} B · E / (λ α_h² b), with the prediction (e^{Aτ/2} f)[0].

    The state f holds a function and its derivatives, for each channel. The error E strikes it
    as an impulse in the middle of each step. A is the companion matrix of the roots.

    Arithmetic is in float64, and casting the module does not change that. Predictions come back
    in the input's dtype; states in the widest of float32, the input's and the given state's.

    Args:
        roots: The 2h characteristic roots. They may repeat; complex ones come in conjugate pairs.
        tau: The length of a step.
        lam: The regularisation weight λ: the smaller |λ|, the stronger an error acts. It must be
            negative for odd h to fit anything.
        learnable: Train the roots, τ and λ. Roots keep negative real parts and λ its sign.
        stable_loop: While training, also keep |λ| large enough that `track` cannot diverge.

    Example:
        >>> cell = LinearDynamicsCell(roots=(-0.001, -9.999), tau=1.0, lam=-0.2)
        >>> tracked, state = cell.track(torch.ones(4, 1))
        >>> [round(value, 2) for value in tracked[:, 0].tolist()], state.shape
        ([0.0, 0.5, 0.75, 0.87], torch.Size([1, 2]))
    """

    settings: Tensor
    polynomial: Tensor
    step: Tensor
    half_step: Tensor
    B: Tensor
    kick: Tensor

    def __init__(
        self,
        roots: Sequence[complex] = (-0.1, -6.0, -6.5, -7.4),
        tau: float = 12.0,
        lam: float = 0.01,
        *,
        learnable: bool = False,
        stable_loop: bool = True,
        _leading: float = 1.0,
    ) -> None:
        super().__init__()
        if not (math.isfinite(tau) and tau > 0):
            raise ValueError(f"tau must be positive and finite, got {tau}")
        _check_lam(lam)
        tau, lam = float(tau), float(lam)
        polynomial = operator.as_float64(operator.coefficients_from_roots(roots))
        self.order = len(polynomial)
        self.learned: LearnedDynamics | None = None
        if learnable:
            values = np.array([complex(root) for root in roots])
            self.learned = LearnedDynamics(values, tau, lam, _leading, stable_loop)
            return
        half_step, step = operator.propagator(polynomial, operator.as_float64([tau / 2, tau]))
        self.register_buffer("settings", operator.as_float64([tau, lam, _leading]))
        self.register_buffer("polynomial", polynomial)
        self.register_buffer("step", step.clone())
        self.register_buffer("half_step", half_step.clone())
        self.register_buffer("B", operator.input_vector(self.order))
        self.register_buffer("kick", half_step @ self.B / (lam * _leading**2))
        if not (step.isfinite().all() and self.kick.isfinite().all()):
            raise ValueError(
                f"one step overflows with roots={roots!r}, tau={tau:g} and lam={lam:g}: "
                "use roots with negative real parts, a smaller tau or a larger |lam|"
            )

    @classmethod
    def from_operator(
        cls,
        alpha: Sequence[float],
        theta: float,
        mu: float = 0.0,
        tau: float = 12.0,
        lam: float = 0.01,
        *,
        learnable: bool = False,
        stable_loop: bool = True,
    ) -> Self:
        """Build the cell whose characteristic polynomial is p(s)·p(−s−θ) + μ/λ.

        Args:
            alpha: (α_0, ..., α_h) of the operator P = p(D) = Σ α_k D^k.
            theta: The dissipation θ.
            mu: The weight μ of the function's own square.
            tau, lam, learnable, stable_loop: As in the constructor.
        """
        _check_lam(lam)
        roots = operator.roots_from_operator(alpha, theta, mu / lam).tolist()
        leading = float(alpha[-1])
        return cls(roots, tau, lam, learnable=learnable, stable_loop=stable_loop, _leading=leading)

    @property
    def tau(self) -> float:
        """The current length of a step."""
        return float(self.settings[0] if self.learned is None else self.learned.tau().detach())

    @property
    def lam(self) -> float:
        """The current λ."""
        if self.learned is None:
            return float(self.settings[1])
        sign = self.learned.input[-1].sign() * (-1) ** (self.order // 2 + 1)
        return float(sign * self.learned.lam_size(self.learned.half_step()).detach())

    @property
    def roots(self) -> tuple[complex, ...]:
        """The current roots, slowest first, found numerically from the polynomial."""
        roots = np.roots([1.0, *self._polynomial().tolist()[::-1]]).tolist()
        return tuple(sorted((r if r.imag else r.real for r in roots), key=lambda r: -r.real))

    def discrete(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return float64 ``step`` (order, order), ``readout`` (order,) and ``kick`` (order,).

        The prediction is ``f @ readout`` and the next state ``f @ step.T + kick * E / b``.
        """
        if self.learned is None:
            return self.step, self.half_step[0], self.kick
        half_step = self.learned.half_step()
        kick = half_step @ self.learned.input / self.learned.lam_size(half_step)
        return half_step @ half_step, half_step[0], kick

    def impulse_response(self, times: Tensor | Sequence[float]) -> Tensor:
        """The causal Green's function g at ``times`` (...), in float64; 0 before time 0.

        An error E moves the function by (−1)^(h+1) · g(t) · E / (λ α_h² b) after a time t.
        """
        polynomial = self._polynomial()
        times = torch.as_tensor(times, dtype=torch.float64, device=polynomial.device)
        return operator.propagator(polynomial, times.clamp(min=0))[..., 0, -1]

    def predict(self, state: Tensor) -> Tensor:
        """The prediction in the middle of the coming step: (..., C, order) -> (..., C)."""
        self._check_state(state)
        return (state.double() @ self.discrete()[1]).to(_float_dtype(state))

    def forward(
        self, error: Tensor, state: Tensor | None = None, *, b: Tensor | float | None = None
    ) -> Tensor:
        """Take one step.

        Args:
            error: (..., C).
            state: (..., C, order), or None for rest.
            b: The arc-length factor, a positive number or (...). None stands for 1.

        Returns:
            The next state, (..., C, order).
        """
        if error.dim() < 1:
            raise ValueError("error must have shape (..., C), got a scalar")
        step, _, kick = self.discrete()
        impulse = error.double()
        if b is not None:
            impulse = impulse / _per_step("b", b, error)[..., None]
        following = self._start(state, error.shape, step) @ step.T + impulse[..., None] * kick
        return following.to(_state_dtype(error, state))

    def scan(
        self, errors: Tensor, state: Tensor | None = None, *, b: Tensor | float | None = None
    ) -> tuple[Tensor, Tensor]:
        """Run over given errors (open loop), in parallel over time.

        Args:
            errors: (..., T, C).
            state: The initial conditions, (..., C, order), or None for rest.
            b: A positive number or (..., T). None stands for 1.

        Returns:
            Predictions (..., T, C), each made before its own step's error, and the last state.
        """
        _check_sequence("errors", errors)
        step, readout, kick = self.discrete()
        impulses = errors.double()
        if b is not None:
            impulses = impulses / _per_step("b", b, errors)[..., None]
        return self._unroll(step.T, impulses[..., None] * kick, readout, errors, state)

    def track(
        self,
        targets: Tensor,
        state: Tensor | None = None,
        *,
        mask: Tensor | None = None,
        b: Tensor | float | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Follow targets (closed loop) with E = mask · (prediction − target), in parallel.

        Args:
            targets: (..., T, C). Those of masked steps are ignored and may be NaN.
            state: The initial conditions, (..., C, order), or None for rest.
            mask: (..., T), true where a step is supervised, or weights in [0, 1]. None is all.
            b: A positive number or (..., T). None stands for 1.

        Returns:
            Predictions (..., T, C), each made before its own step's target, and the last state.
        """
        _check_sequence("targets", targets)
        step, readout, kick = self.discrete()
        values = targets.double()
        feedback = torch.outer(readout, kick)
        if mask is not None or b is not None:
            gain = _per_step("mask", 1.0 if mask is None else mask, targets)
            if b is not None:
                gain = gain / _per_step("b", b, targets)
            gain = gain.expand(*gain.shape[:-1], targets.shape[-2])[..., None]
            values = torch.where((gain == 0) & ~values.isfinite(), 0, values) * gain
            feedback = gain[..., None] * feedback
        return self._unroll(step.T + feedback, values[..., None] * -kick, readout, targets, state)

    def extra_repr(self) -> str:
        return f"order={self.order}, tau={self.tau:g}, lam={self.lam:g}"

    def _polynomial(self) -> Tensor:
        return self.polynomial if self.learned is None else self.learned.coefficients()

    def _check_state(self, state: Tensor) -> None:
        if state.dim() == 0 or state.shape[-1] != self.order:
            raise ValueError(
                f"state must have shape (..., C, {self.order}), got {tuple(state.shape)}"
            )

    def _start(self, state: Tensor | None, channels: Sequence[int], like: Tensor) -> Tensor:
        shape = (*channels, self.order)
        if state is None:
            return like.new_zeros(shape)
        self._check_state(state)
        return _checked_shape("state", state, shape).double().expand(shape)

    def _unroll(
        self,
        matrices: Tensor,
        offsets: Tensor,
        readout: Tensor,
        inputs: Tensor,
        state: Tensor | None,
    ) -> tuple[Tensor, Tensor]:
        start = self._start(state, (*inputs.shape[:-2], inputs.shape[-1]), readout)
        if inputs.shape[-2] == 0:
            predictions, last = offsets @ readout, start.clone()
        else:
            states = states_before(matrices, offsets, start)
            final = matrices if matrices.dim() == 2 else matrices[..., -1, :, :]
            predictions = states @ readout
            last = states[..., -1, :, :] @ final + offsets[..., -1, :, :]
        return predictions.to(_float_dtype(inputs)), last.to(_state_dtype(inputs, state))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # Rounding e^{Aτ} would turn a slow decay into growth, so follow moves but not casts.
        def move_only(tensor: Tensor) -> Tensor:
            result = fn(tensor)
            return result if result.dtype == tensor.dtype else tensor.to(result.device)

        return super()._apply(move_only, recurse)

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        # A fixed cell takes over the saved dynamics whole, their order included.
        saved = state_dict.get(prefix + "polynomial")
        if self.learned is None and isinstance(saved, Tensor) and saved.numel() != self.order:
            self.order = saved.numel()
            for name in ("polynomial", "step", "half_step", "B", "kick"):
                buffer = self.get_buffer(name)
                setattr(self, name, buffer.new_zeros((self.order,) * buffer.dim()))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


def _check_lam(lam: float) -> None:
    if not math.isfinite(lam) or lam == 0:
        raise ValueError(f"lam must be finite and other than 0, got {lam}")


def _check_sequence(name: str, values: Tensor) -> None:
    if values.dim() < 2:
        raise ValueError(
            f"{name} must have shape (..., T, C), got {tuple(values.shape)}; "
            f"for one channel pass {name}[:, None]"
        )


def _checked_shape(name: str, value: Tensor, shape: Sequence[int]) -> Tensor:
    fits = value.dim() <= len(shape)
    for have, want in zip(value.shape[::-1], shape[::-1], strict=False):
        fits = fits and (have == want or have == 1)
    if not fits:
        raise ValueError(
            f"{name} must have shape {tuple(shape)} or broadcast to it, got {tuple(value.shape)}"
        )
    return value


def _per_step(name: str, value: Tensor | float, inputs: Tensor) -> Tensor:
    """One float64 per step. A tensor's values go unchecked: reading them would stall a GPU."""
    if isinstance(value, int | float):
        if not value > 0:
            raise ValueError(f"{name} must be positive, got {value}")
        return torch.ones((), dtype=torch.float64, device=inputs.device) * value
    value = torch.as_tensor(value, dtype=torch.float64, device=inputs.device)
    return _checked_shape(name, value, inputs.shape[:-1])


def _float_dtype(inputs: Tensor) -> torch.dtype:
    return inputs.dtype if inputs.is_floating_point() else torch.float32


def _state_dtype(inputs: Tensor, state: Tensor | None) -> torch.dtype:
    wide = inputs.dtype == torch.float64 or (state is not None and state.dtype == torch.float64)
    return torch.float64 if wide else torch.float32
