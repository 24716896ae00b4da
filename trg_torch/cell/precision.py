"""Where the float64 dynamics live, and how they reach arithmetic of another dtype or device."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor


def has_float64(device: torch.device) -> bool:
    return device.type != "mps"


def follow_move(convert: Callable[[Tensor], Tensor], tensor: Tensor) -> Tensor:
    """Apply a module's conversion, but never its cast, and stay off a device without float64.

    Rounding e^{Aτ} would turn a slow decay into growth.
    """
    target = convert(tensor.new_empty(0, dtype=torch.float32)).device
    if not has_float64(target):
        # A module that was built on the meta device has no values to bring along.
        return torch.empty_like(tensor, device="cpu") if tensor.is_meta else tensor.cpu()
    result = convert(tensor)
    return result if result.dtype == tensor.dtype else tensor.to(result.device)


def send(tensors: Sequence[Tensor], like: Tensor) -> list[Tensor]:
    """Round to the dtype of `like`, then move to its device in one copy."""
    rounded = [tensor.to(like.dtype) for tensor in tensors]
    if tensors[0].device == like.device:
        return rounded
    packed = torch.cat([tensor.flatten() for tensor in rounded]).to(like.device)
    parts = packed.split([tensor.numel() for tensor in tensors])
    return [part.view(tensor.shape) for part, tensor in zip(parts, tensors, strict=True)]


def without_autocast(like: Tensor) -> AbstractContextManager[Any]:
    """Autocast leaves float64 alone, but would round products of float32."""
    if like.dtype == torch.float64 or like.is_meta:
        return nullcontext()
    return torch.autocast(like.device.type, enabled=False)
