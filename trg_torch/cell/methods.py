"""The choice between the two ways to run the recurrence."""

import torch
from torch import Tensor

from trg_torch.cell import chunks, cpu


def unroll(
    inputs: Tensor,
    start: Tensor,
    dynamics: Tensor,
    weights: Tensor | None,
    lengths: Tensor | None,
    closed: bool,
) -> tuple[Tensor, Tensor]:
    """`chunks.unroll` in the arithmetic of `start`, by the compiled loops where they can run."""
    others = start, dynamics, weights, lengths
    if start.dtype == torch.float64 and cpu.can_run(inputs, *others):
        narrow = inputs.is_floating_point() and inputs.dtype != torch.float64
        return cpu.unroll(inputs.to(torch.float32 if narrow else start.dtype), *others, closed)
    return chunks.unroll(inputs.to(start.dtype), *others, closed)
