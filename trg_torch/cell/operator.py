"""From a differential operator, or its roots, to the matrices of one step.

A monic polynomial of degree n is kept as its n lower coefficients, constant term first.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.polynomial import Polynomial
from torch import Tensor
from torch.nn.functional import pad


def as_float64(values: object) -> Tensor:
    """Copy numbers to a float64 tensor on the CPU, whatever the default device."""
    return torch.tensor(np.array(values, dtype=np.float64), device="cpu")


def coefficients_from_roots(roots: Sequence[complex]) -> np.ndarray:
    """Expand Π (s − root), which must be real and of even degree."""
    values = np.array(roots, dtype=complex)
    if len(values) == 0 or len(values) % 2:
        raise ValueError(
            f"an operator of order h has 2h roots: give 2, 4, 6, ... of them, not {len(values)}"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"roots must be finite, got {roots!r}")
    coefficients = np.poly(values)
    if (np.abs(coefficients.imag) > 1e-9 * np.poly(-np.abs(values))).any():
        raise ValueError(f"give every complex root together with its conjugate, got {roots!r}")
    return coefficients.real[:0:-1]


def roots_from_operator(alpha: Sequence[float], theta: float, ratio: float) -> np.ndarray:
    """Solve p(s)·p(−s−θ) + ratio = 0, where p(s) = Σ alpha[k]·s^k and ratio = μ/λ."""
    if len(alpha) < 2 or alpha[-1] == 0:
        raise ValueError(
            f"alpha must be (α_0, ..., α_h) with h ≥ 1 and α_h other than 0, got {alpha!r}"
        )
    if not np.isfinite([*alpha, theta, ratio]).all():
        raise ValueError(f"alpha, theta and mu must be finite, got {alpha!r}, {theta} and {ratio}")
    p = Polynomial(np.array(alpha, dtype=np.float64))
    return np.roots((p * p(Polynomial([-theta, -1.0])) + ratio).coef[::-1])


def input_vector(order: int) -> Tensor:
    """B = (0, ..., 0, (−1)^(h+1)) for order = 2h."""
    return as_float64([0] * (order - 1) + [(-1) ** (order // 2 + 1)])


def expand(c: Tensor, a: Tensor) -> Tensor:
    """Π (s² + a·s + c) over the last dimension: all its coefficients, the leading 1 included."""
    product = torch.ones_like(c[..., :1])
    for low, middle in zip(c.split(1, -1), a.split(1, -1), strict=True):
        product = low * pad(product, (0, 2)) + middle * pad(product, (1, 1)) + pad(product, (2, 0))
    return product


def companion(coefficients: Tensor) -> Tensor:
    """The matrix A, (..., order, order), that moves the state (f, f', f'', ...)."""
    order = coefficients.shape[-1]
    identity = torch.eye(order, dtype=coefficients.dtype, device=coefficients.device)
    shift = identity[1:].expand(*coefficients.shape[:-1], -1, -1)
    return torch.cat([shift, -coefficients[..., None, :]], -2)


def propagator(coefficients: Tensor, times: Tensor) -> Tensor:
    """e^{At} for coefficients (..., order) and times (...) -> (..., order, order).

    The entries of A grow like |root|^order, and the exponential loses digits with the norm.
    Measuring time in units of the fastest root removes that growth.
    """
    order = coefficients.shape[-1]
    powers = torch.arange(order, dtype=coefficients.dtype, device=coefficients.device)
    rate = (coefficients.detach().abs() ** (1 / (order - powers))).amax(-1).clamp(min=1e-3)
    scale = rate[..., None, None] ** (powers[:, None] - powers)
    return torch.linalg.matrix_exp(companion(coefficients) / scale * times[..., None, None]) * scale
