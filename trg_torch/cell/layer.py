"""The linear ODE that carries predictions through time, as a recurrent layer."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from trg_torch.cell import arguments, methods, operator, precision
from trg_torch.cell.learned import LearnedDynamics


class LinearDynamicsCell(precision.ExactModule):
    """f' = e^{Aτ} f + e^{Aτ/2} B · E / (λ α_h² b), with the prediction (e^{Aτ/2} f)[0].

    The state f holds a function and its derivatives, for each channel. The error E strikes it
    as an impulse in the middle of each step. A is the companion matrix of the roots.

    Casting the module does not coarsen its dynamics or arithmetic. Predictions come back in
    the input's dtype; states in the widest of float32, the input's and the given state's.

    Args:
        roots: The 2h characteristic roots. They may repeat; complex ones come in conjugate pairs.
        tau: The length of a step.
        lam: The regularisation weight λ: the smaller |λ|, the stronger an error acts. It must be
            negative for odd h to fit anything.
        learnable: Train the roots, τ and λ. Roots keep negative real parts and λ its sign.
        stable_loop: While training, also keep |λ| large enough that `track` cannot diverge.
        channels: Give each of this many channels dynamics of its own. Roots of shape (C, 2h), or
            a τ or λ of shape (C,), do so too.
        compute_dtype: The arithmetic, ``torch.float64`` or ``torch.float32``. None is float64
            wherever the input's device has it.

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
    # A cell that was pickled without these gets the defaults.
    channels: int | None = None
    compute_dtype: torch.dtype | None = None

    def __init__(
        self,
        roots: Sequence[complex] | Sequence[Sequence[complex]] = (-0.1, -6.0, -6.5, -7.4),
        tau: float | Sequence[float] = 12.0,
        lam: float | Sequence[float] = 0.01,
        *,
        learnable: bool = False,
        stable_loop: bool = True,
        channels: int | None = None,
        compute_dtype: torch.dtype | None = None,
        _leading: float = 1.0,
    ) -> None:
        super().__init__()
        all_roots, coefficients, taus, lams = arguments.settings(roots, tau, lam, channels)
        self.order = coefficients.shape[-1]
        self.channels = len(taus) if taus.ndim else None
        self.compute_dtype = compute_dtype
        precision.arithmetic(torch.device("cpu"), compute_dtype)
        self.learned: LearnedDynamics | None = None
        if learnable:
            self.learned = LearnedDynamics(all_roots, taus, lams, _leading, stable_loop)
            self._note_initial()
            return
        polynomial = operator.as_float64(coefficients)
        half_step, step = operator.propagator(polynomial, operator.as_float64([taus / 2, taus]))
        settings = operator.as_float64(np.stack([taus, lams, np.full_like(taus, _leading)], -1))
        self.register_buffer("settings", settings)
        self.register_buffer("polynomial", polynomial)
        self.register_buffer("step", step.clone())
        self.register_buffer("half_step", half_step.clone())
        self.register_buffer("B", operator.input_vector(self.order))
        self.register_buffer("kick", half_step @ self.B / (settings[..., 1:2] * _leading**2))
        self._note_initial()
        if not (step.isfinite().all() and self.kick.isfinite().all()):
            raise ValueError(
                f"one step overflows with roots={roots!r}, tau={tau} and lam={lam}: "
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
        channels: int | None = None,
        compute_dtype: torch.dtype | None = None,
    ) -> Self:
        """Build the cell whose characteristic polynomial is p(s)·p(−s−θ) + μ/λ.

        Args:
            alpha: (α_0, ..., α_h) of the operator P = p(D) = Σ α_k D^k.
            theta: The dissipation θ.
            mu: The weight μ of the function's own square.
            tau, lam, learnable, stable_loop, channels, compute_dtype: As in the constructor.
        """
        arguments.check_lam(lam)
        return cls(
            operator.roots_from_operator(alpha, theta, mu / lam).tolist(),
            tau,
            lam,
            learnable=learnable,
            stable_loop=stable_loop,
            channels=channels,
            compute_dtype=compute_dtype,
            _leading=float(alpha[-1]),
        )

    @property
    def tau(self) -> Any:
        """The current length of a step: a float, or a tuple with one for each channel."""
        return _plain(self.settings[..., 0] if self.learned is None else self.learned.tau())

    @property
    def lam(self) -> Any:
        """The current λ: a float, or a tuple with one for each channel."""
        if self.learned is None:
            return _plain(self.settings[..., 1])
        sign = self.learned.input[..., -1].sign() * (-1) ** (self.order // 2 + 1)
        return _plain(sign * self.learned.lam_size(self.learned.half_step()))

    @property
    def roots(self) -> tuple[Any, ...]:
        """The current roots, slowest first, or such a tuple for each channel. Found numerically."""
        by_channel = []
        for coefficients in self._polynomial().reshape(-1, self.order).tolist():
            roots = [r if r.imag else r.real for r in np.roots([1.0, *coefficients[::-1]]).tolist()]
            by_channel.append(tuple(sorted(roots, key=lambda r: -r.real)))
        return by_channel[0] if self.channels is None else tuple(by_channel)

    def discrete(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return float64 ``step`` (order, order), ``readout`` (order,) and ``kick`` (order,).

        The prediction is ``f @ readout`` and the next state ``f @ step.T + kick * E / b``. With
        dynamics per channel, C leads each shape.
        """
        if self.learned is None:
            return self.step, self.half_step[..., 0, :], self.kick
        half_step = self.learned.half_step()
        return half_step @ half_step, half_step[..., 0, :], self.learned.kick(half_step)

    def impulse_response(self, times: Tensor | Sequence[float]) -> Tensor:
        """The causal Green's function g at ``times`` (...), in float64; 0 before time 0.

        An error E moves the function by (−1)^(h+1) · g(t) · E / (λ α_h² b) after a time t. With
        dynamics per channel, the result is (..., C).
        """
        polynomial = self._polynomial()
        if isinstance(times, Tensor):
            times = times.to(polynomial.device)  # before the cast, which its device may lack
        times = torch.as_tensor(times, dtype=torch.float64, device=polynomial.device).clamp(min=0)
        times = times if self.channels is None else times[..., None]
        return operator.propagator(polynomial, times)[..., 0, -1]

    def predict(self, state: Tensor) -> Tensor:
        """The prediction in the middle of the coming step: (..., C, order) -> (..., C)."""
        self._check_state(state)
        self._check_channels("state", state.shape[:-1])
        values = state.to(precision.arithmetic(state.device, self.compute_dtype))
        (readout,) = precision.send([self.discrete()[1]], values)
        return (values * readout).sum(-1).to(_float_dtype(state))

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
        self._check_channels("error", error.shape)
        impulse = error.to(precision.arithmetic(error.device, self.compute_dtype))
        if b is not None:
            factor = arguments.per_step("b", b, error, impulse.dtype)
            impulse = impulse / (factor[..., None] if isinstance(factor, Tensor) else factor)
        step, kick = precision.send(self.discrete()[::2], impulse)
        start = self._start(state, error.shape, impulse)
        with precision.without_autocast(impulse):
            if self.channels is None:
                drifted = start @ step.T
            else:
                drifted = torch.einsum("cij,...cj->...ci", step, start)
        following = drifted + impulse[..., None] * kick
        return following.to(precision.state_dtype(error, state))

    def scan(
        self,
        errors: Tensor,
        state: Tensor | None = None,
        *,
        b: Tensor | float | None = None,
        lengths: Tensor | Sequence[int] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Run over given errors (open loop).

        Args:
            errors: (..., T, C).
            state: The initial conditions, (..., C, order), or None for rest.
            b: A positive number or (..., T). None stands for 1.
            lengths: (...), the steps of each sequence in a padded batch. Padding is ignored,
                predicts 0 and leaves the state as it is.

        Returns:
            Predictions (..., T, C), each made before its own step's error, and the last state.
        """
        return self._unroll("errors", errors, state, None, b, lengths, closed=False)

    def track(
        self,
        targets: Tensor,
        state: Tensor | None = None,
        *,
        mask: Tensor | None = None,
        b: Tensor | float | None = None,
        lengths: Tensor | Sequence[int] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Follow targets (closed loop) with E = mask · (prediction − target).

        Args:
            targets: (..., T, C). Those of masked steps are ignored and may be NaN.
            state: The initial conditions, (..., C, order), or None for rest.
            mask: (..., T), true where a step is supervised, or weights in [0, 1]. None is all.
            b: A positive number or (..., T). None stands for 1.
            lengths: As in `scan`. Unlike padding, masked steps let time pass.

        Returns:
            Predictions (..., T, C), each made before its own step's target, and the last state.
        """
        return self._unroll("targets", targets, state, mask, b, lengths, closed=True)

    def reset_parameters(self) -> None:
        """Return to the dynamics that the constructor was given."""
        if self.learned is None:
            super().reset_parameters()
        else:
            self.learned.reset_parameters()

    def extra_repr(self) -> str:
        if self.channels is None:
            text = f"order={self.order}, tau={self.tau:g}, lam={self.lam:g}"
        else:
            text = f"order={self.order}, channels={self.channels}"
        return text if self.compute_dtype is None else f"{text}, compute_dtype={self.compute_dtype}"

    def _check_channels(self, name: str, shape: Sequence[int]) -> None:
        if self.channels is not None and (len(shape) == 0 or shape[-1] != self.channels):
            raise ValueError(
                f"this cell has dynamics for {self.channels} channels, "
                f"but {name} has {shape[-1] if len(shape) else 'none'}"
            )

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
        return arguments.checked_shape("state", state, shape).to(like.dtype).expand(shape)

    def _unroll(
        self,
        name: str,
        inputs: Tensor,
        state: Tensor | None,
        mask: Tensor | None,
        b: Tensor | float | None,
        lengths: Tensor | Sequence[int] | None,
        closed: bool,
    ) -> tuple[Tensor, Tensor]:
        arguments.check_sequence(name, inputs)
        self._check_channels(name, inputs.shape)
        *batch, steps, channels = inputs.shape
        dtype = precision.arithmetic(inputs.device, self.compute_dtype)
        start = self._start(state, (*batch, channels), inputs.new_empty(0, dtype=dtype))
        ends = None if lengths is None else arguments.per_sequence(lengths, inputs)
        gain, weights = _gains(mask, b, ends, inputs, dtype)
        step, readout, kick = self.discrete()
        if inputs.numel() == 0:
            # Even an empty result has a gradient for the parameters.
            predictions, last = inputs * precision.send([kick.sum()], start)[0], start.clone()
        else:
            dynamics = torch.cat([step, readout[..., None, :], gain * kick[..., None, :]], -2)
            predictions, last = methods.unroll(
                inputs.reshape(-1, steps, channels),
                start.reshape(-1, channels, self.order),
                dynamics.reshape(-1, self.order + 2, self.order),
                None if weights is None else weights.reshape(-1, steps),
                None if ends is None else ends.reshape(-1),
                closed,
            )
        return (
            predictions.reshape(inputs.shape).to(_float_dtype(inputs)),
            last.reshape(start.shape).to(precision.state_dtype(inputs, state)),
        )

    def _restore(self, names: Sequence[str]) -> None:
        self._make_room(self._initial["polynomial"].shape)
        super()._restore(list(self._initial))

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        # A fixed cell takes over the saved dynamics whole, their order and channels included.
        saved = state_dict.get(prefix + "polynomial")
        if self.learned is None and isinstance(saved, Tensor) and saved.dim() in (1, 2):
            self._make_room(saved.shape)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def _make_room(self, polynomial: torch.Size) -> None:
        """Shape a fixed cell's buffers for a polynomial of this shape."""
        if polynomial == self.polynomial.shape:
            return
        *lead, self.order = polynomial
        self.channels = lead[0] if lead else None
        matrix = (*polynomial, self.order)
        shapes = {"settings": (*lead, 3), "B": (self.order,), "step": matrix, "half_step": matrix}
        for name, buffer in list(self.named_buffers()):
            setattr(self, name, buffer.new_zeros(shapes.get(name, polynomial)))


def _gains(
    mask: Tensor | None,
    b: Tensor | float | None,
    lengths: Tensor | None,
    inputs: Tensor,
    dtype: torch.dtype,
) -> tuple[float, Tensor | None]:
    """mask / b, as a number that all steps share, or as 1 and weights (..., T)."""
    above = arguments.per_step("mask", 1.0 if mask is None else mask, inputs, dtype)
    below = arguments.per_step("b", 1.0 if b is None else b, inputs, dtype)
    if isinstance(below, Tensor) and lengths is not None:
        # A b of 0 or NaN in the padding would reach the gradient through the division.
        used = torch.arange(inputs.shape[-2], device=inputs.device) < lengths[..., None]
        below = torch.where(used, below, 1)
    gain = above if b is None else above / below
    return (1.0, gain.expand(inputs.shape[:-1])) if isinstance(gain, Tensor) else (gain, None)


def _plain(values: Tensor) -> Any:
    return tuple(values.tolist()) if values.dim() else values.item()


def _float_dtype(inputs: Tensor) -> torch.dtype:
    return inputs.dtype if inputs.is_floating_point() else torch.float32
