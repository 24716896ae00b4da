"""Checks of what a cell is built from and called with."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trg_torch.cell import cpu
from trg_torch.cell.operator import coefficients_from_roots


def check_lam(lam: float) -> None:
    if not math.isfinite(lam) or lam == 0:
        raise ValueError(f"lam must be finite and other than 0, got {lam}")


def settings(
    roots: Any, tau: Any, lam: Any, channels: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Roots and their polynomial, (order,), and τ and λ, (). With dynamics per channel, C leads."""
    roots = _numbers("roots", roots, complex, 1, "a sequence of numbers, or one for each channel")
    tau = _numbers("tau", tau, float, 0, "a number, or one for each channel")
    lam = _numbers("lam", lam, float, 0, "a number, or one for each channel")
    counts = {"roots": roots.shape[:-1], "tau": tau.shape, "lam": lam.shape}
    if channels is not None:
        if not isinstance(channels, int | np.integer) or isinstance(channels, bool) or channels < 1:
            raise ValueError(f"channels must be a positive whole number or None, got {channels!r}")
        counts["channels"] = (channels,)
    shape = max(counts.values())
    if shape == (0,) or any(count not in ((), shape) for count in counts.values()):
        given = ", ".join(f"{count[0]} from {name}" for name, count in counts.items() if count)
        raise ValueError(f"give one positive number of channels, got {given}")

    for value in tau.flat:
        if not (math.isfinite(value) and value > 0):
            raise ValueError(f"tau must be positive and finite, got {value}")
    for value in lam.flat:
        check_lam(value)
    rows = [
        [root if root.imag else root.real for root in row] for row in np.atleast_2d(roots).tolist()
    ]
    polynomial = np.reshape([coefficients_from_roots(row) for row in rows], roots.shape)
    full = (*shape, roots.shape[-1])
    return (
        np.broadcast_to(roots, full),
        np.broadcast_to(polynomial, full),
        np.broadcast_to(tau, shape),
        np.broadcast_to(lam, shape),
    )


def _numbers(name: str, value: Any, kind: type, dimensions: int, wanted: str) -> np.ndarray:
    try:
        array: Any = np.array(value.tolist() if isinstance(value, Tensor) else value, dtype=kind)
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim - dimensions not in (0, 1):
        raise ValueError(f"{name} must be {wanted}, got {value!r}")
    return array


def check_sequence(name: str, values: Tensor) -> None:
    if values.dim() < 2:
        raise ValueError(
            f"{name} must have shape (..., T, C), got {tuple(values.shape)}; "
            f"for one channel pass {name}[:, None]"
        )


def checked_shape(name: str, value: Tensor, shape: Sequence[int]) -> Tensor:
    fits = value.dim() <= len(shape)
    for have, want in zip(value.shape[::-1], shape[::-1], strict=False):
        fits = fits and (have == want or have == 1)
    if not fits:
        raise ValueError(
            f"{name} must have shape {tuple(shape)} or broadcast to it, got {tuple(value.shape)}"
        )
    return value


def per_step(name: str, value: Tensor | float, inputs: Tensor, dtype: torch.dtype) -> Any:
    """A number, or one per step. A tensor's values go unchecked: reading them would stall a GPU."""
    if isinstance(value, (int, float)):  # torch 2.9 cannot compile `int | float`
        if not value > 0:
            raise ValueError(f"{name} must be positive, got {value}")
        return value
    if not isinstance(value, Tensor):
        value = torch.as_tensor(value, dtype=dtype, device="cpu")
    return checked_shape(name, value.to(dtype).to(inputs.device), inputs.shape[:-1])


def per_sequence(lengths: Tensor | Sequence[int] | int, inputs: Tensor) -> Tensor:
    """The lengths, (...). They are clamped where a check would stall a GPU or break a graph."""
    steps = inputs.shape[-2]
    if not isinstance(lengths, Tensor):
        lengths = torch.as_tensor(lengths, device="cpu")
    if lengths.numel() and (lengths.is_floating_point() or lengths.dtype == torch.bool):
        raise ValueError(f"lengths must be whole numbers, one per sequence, got {lengths.dtype}")
    lengths = checked_shape("lengths", lengths, inputs.shape[:-2]).long()
    if not torch.compiler.is_compiling() and cpu.can_run(lengths):
        wrong = lengths[(lengths < 0) | (lengths > steps)]
        if len(wrong):
            raise ValueError(f"lengths must lie between 0 and T = {steps}, got {int(wrong[0])}")
    return lengths.to(inputs.device).clamp(0, steps).expand(inputs.shape[:-2])
