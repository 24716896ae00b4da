"""A linear recurrence in logarithmic depth and linear work (Blelloch's scan)."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def states_before(matrices: Tensor, offsets: Tensor, start: Tensor) -> Tensor:
    """Unroll f[t+1] = f[t] @ matrices[t] + offsets[t] and return f[0], ..., f[T-1].

    Args:
        matrices: (..., T, n, n), or (n, n) if all steps share one.
        offsets: (..., T, C, n), with T ≥ 1.
        start: f[0], (..., C, n), with the batch shape of ``offsets``.

    Returns:
        (..., T, C, n). No entry depends on a later step, even one that holds NaN.
    """
    length = offsets.shape[-3]
    shared = matrices.dim() == 2
    # With a power of two, torch.compile needs one graph per doubling of T, not one per T.
    size = 1
    while size < length:
        size *= 2
    padding = (0, 0, 0, 0, 0, size - length)
    offsets = pad(offsets, padding)
    if not shared:
        matrices = pad(matrices, padding)

    # Upwards, join neighbouring steps into one, and keep the earlier of each pair.
    levels = []
    while size > 1:
        size //= 2
        early, late = (matrices, matrices) if shared else _pairs(matrices, size)
        early_offsets, late_offsets = _pairs(offsets, size)
        levels.append((early, early_offsets))
        if size > 1:
            matrices, offsets = early @ late, early_offsets @ late + late_offsets

    # Downwards, the state before a pair gives the state in its middle.
    states = start.unsqueeze(-3)
    for early, early_offsets in reversed(levels):
        states = torch.stack([states, states @ early + early_offsets], dim=-3).flatten(-4, -3)
    return states[..., :length, :, :]


def _pairs(steps: Tensor, count: int) -> tuple[Tensor, ...]:
    return steps.unflatten(-3, (count, 2)).unbind(-3)
