"""The frequency response readout · (e^{iω} − step)⁻¹ · kick, from error to prediction.

The roots come as factors s² + a·s + c, (..., order / 2), with one step as the unit of time. All
arithmetic is real, as compilers lack complex kernels.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from trg_torch.cell.operator import expand

# Keeps the response finite when a slow mode rounds to 1.
_SHIFT = 1e-14
_CANDIDATES = 3


def highest_real_part(step: Tensor, readout: Tensor, kick: Tensor, c: Tensor, a: Tensor) -> Tensor:
    """The maximum over a grid of frequencies.

    A linear solve at each would cost more than a scan when every channel has its own dynamics. So
    an estimate without a gradient picks the few that are solved.
    """
    angles = _frequencies(c, a)
    heights = _estimated(*(part.detach() for part in (step, readout, kick, c, a, angles)))
    peaks = angles.gather(-1, heights.topk(_CANDIDATES).indices)
    return _solved(step, readout, kick, peaks).amax(-1)


def _frequencies(c: Tensor, a: Tensor) -> Tensor:
    """Angles per step: an even grid, a geometric one, and a fine one across each resonance."""
    grid = torch.linspace(0, 1, 97, dtype=c.dtype, device=c.device)
    centre = (c - a * a / 4).clamp(min=1e-60).sqrt()
    across = centre[..., None] + a[..., None] / 2 * torch.tan(3 * (grid[::4] - 0.5))
    fixed = math.pi * torch.cat([grid[::2], 1e-10**grid])
    return torch.cat([fixed.expand(*c.shape[:-1], -1), across.flatten(-2)], -1)


def _solved(step: Tensor, readout: Tensor, kick: Tensor, angles: Tensor) -> Tensor:
    order, angles = step.shape[-1], angles[..., None, None]
    identity = torch.eye(order, dtype=step.dtype, device=step.device)
    real = (angles.cos() + _SHIFT) * identity - step[..., None, :, :]
    imag = angles.sin() * identity
    system = torch.cat([torch.cat([real, -imag], -1), torch.cat([imag, real], -1)], -2)
    response = torch.linalg.solve_ex(system, pad(kick, (0, order))[..., None, :, None]).result
    return (response[..., :order, 0] * readout[..., None, :]).sum(-1)


def _estimated(
    step: Tensor, readout: Tensor, kick: Tensor, c: Tensor, a: Tensor, angles: Tensor
) -> Tensor:
    """As a ratio of polynomials in z = e^{iω}, whose poles are the exponentials of the roots."""
    discriminant = a * a / 4 - c
    fast, turn = a / 2 + discriminant.clamp(min=0).sqrt(), (-discriminant).clamp(min=0).sqrt()
    sizes = torch.stack([-fast, -torch.where(discriminant > 0, c / fast, fast)]).exp()
    real, imag = sizes * turn.cos(), sizes * torch.stack([turn, -turn]).sin()

    # Horner's rule on the step gives the numerator, from its highest power down.
    denominator = expand((-a).exp(), -real.sum(0)).flip(-1)
    x, y = angles.cos() + _SHIFT, angles.sin()
    vector, u, down = kick, (readout * kick).sum(-1, keepdim=True), -y
    v = torch.zeros_like(u)
    for coefficient in denominator[..., 1:-1].split(1, -1):
        vector = (step * vector[..., None, :]).sum(-1) + coefficient * kick
        term = (readout * vector).sum(-1, keepdim=True)
        u, v = term.addcmul(u, x).addcmul(v, down), (u * y).addcmul(v, x)

    # Dividing by one pole at a time keeps the digits of a small distance to it.
    for pole in zip(*(part.movedim(-1, 0).flatten(0, 1) for part in (real, imag)), strict=True):
        dx, dy = x - pole[0][..., None], y - pole[1][..., None]
        square = (dx * dx).addcmul(dy, dy)
        u, v = (u * dx).addcmul(v, dy) / square, (v * dx).addcmul(u, dy, value=-1) / square
    return u
