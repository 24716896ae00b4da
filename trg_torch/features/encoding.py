"""Running a feature module in front of the graph."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.checks.inputs import as_numbers

_BATCH = 4096


def encode(features: nn.Module, x: Any, device: torch.device) -> Tensor | np.ndarray:
    """`features(x)` in batches, without gradients and without touching running statistics."""
    if not isinstance(x, Tensor):
        x = torch.from_numpy(np.require(as_numbers("x", x), requirements=["C", "W"]))
    if x.ndim == 0:
        raise ValueError("x must have shape (frames, ...), got a single number")
    if len(x) == 0:
        return np.zeros(0)
    weights = next((p for p in features.parameters() if p.is_floating_point()), None)
    training = [module for module in features.modules() if module.training]
    parts = []
    try:
        for module in training:
            module.training = False
        for first in range(0, len(x), _BATCH):
            batch = x[first : first + _BATCH].detach().to(device)
            if batch.is_floating_point():
                _require_finite(batch, first)
                batch = batch if weights is None else batch.to(weights.dtype)
            with torch.no_grad():
                parts.append(features(batch))
    finally:
        for module in training:
            module.training = True
    encoded = torch.cat(parts) if len(parts) > 1 else parts[0]
    if encoded.ndim != 2 or len(encoded) != len(x):
        raise ValueError(
            f"features turned x of shape {tuple(x.shape)} into {tuple(encoded.shape)}, but must "
            f"give one vector a frame, ({len(x)}, D); end it with torch.nn.Flatten()"
        )
    return encoded


def _require_finite(batch: Tensor, first: int) -> None:
    """An encoder may hide a NaN, so the raw frames are checked too."""
    if batch.sum().isfinite():
        return
    usable = batch.isfinite().reshape(len(batch), -1).all(1)
    if not usable.all():
        row = first + int(usable.int().argmin())
        raise ValueError(f"x holds NaN or Inf in row {row}; fill in or drop that frame")
