"""Where the float64 dynamics live, and how they reach arithmetic of another dtype or device."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import torch
from torch import Tensor, nn

from trg_torch.kernels import devices


class ExactModule(nn.Module):
    """A module whose tensors are set by its arguments, and survive casts and `to_empty`.

    Rounding e^{Aτ} would turn a slow decay into growth. So buffers are never cast, parameters only
    between float32 and float64, and neither moves to a device without float64.
    """

    _initial: dict[str, Tensor]

    def reset_parameters(self) -> None:
        """Return to the values that the constructor gave."""
        self._restore(list(self._initial))

    def _own_tensors(self) -> dict[str, Tensor]:
        return dict([*self.named_parameters(recurse=False), *self.named_buffers(recurse=False)])

    def _note_initial(self) -> None:
        self._initial = {name: own.detach().clone() for name, own in self._own_tensors().items()}

    def _restore(self, names: Sequence[str]) -> None:
        for name in names:
            assign(getattr(self, name), self._initial[name])

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        for child in self.children() if recurse else ():
            child._apply(fn)
        buffers = {id(buffer) for buffer in self.buffers(recurse=False)}
        without_values = [name for name, own in self._own_tensors().items() if own.is_meta]
        super()._apply(lambda tensor: _follow(fn, tensor, id(tensor) not in buffers), False)
        if without_values and not getattr(self, without_values[0]).is_meta:
            self._restore(without_values)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_initial" not in state:  # pickled by version 0.3 or before
            self._note_initial()


@torch.no_grad()
def assign(tensor: Any, values: Tensor) -> None:
    """Copy all of the values into a tensor, which may be one rank's shard."""
    if hasattr(tensor, "device_mesh"):
        from torch.distributed.tensor import distribute_tensor  # slow to import

        values = distribute_tensor(
            values, tensor.device_mesh, tensor.placements, src_data_rank=None
        )
    tensor.copy_(values)


def _follow(convert: Callable[[Tensor], Tensor], tensor: Tensor, may_cast: bool) -> Tensor:
    """What `convert` does to a tensor's place and, if it `may_cast`, its dtype; not its values."""
    probe = convert(
        torch.empty(1, dtype=tensor.dtype if may_cast else torch.float32, device=tensor.device)
    )
    device = probe.device if devices.has_float64(probe.device) else torch.device("cpu")
    dtype = probe.dtype if may_cast and probe.dtype.itemsize >= 4 else tensor.dtype
    if tensor.is_meta:
        return torch.empty_like(tensor, dtype=dtype, device=device)
    moved = tensor.to(device, dtype)
    return moved.share_memory_() if probe.is_cpu and probe.is_shared() else moved


def arithmetic(device: torch.device, wanted: torch.dtype | None) -> torch.dtype:
    """The dtype to compute in: the `wanted` one, or else the widest that the device has."""
    if wanted not in (None, torch.float32, torch.float64):
        raise ValueError(
            f"compute_dtype must be torch.float64, torch.float32 or None, got {wanted!r}"
        )
    if devices.has_float64(device):
        return torch.float64 if wanted is None else wanted
    if wanted == torch.float64:
        raise ValueError(f"{device.type} has no float64: leave compute_dtype at None")
    return torch.float32


def state_dtype(inputs: Tensor, state: Tensor | None) -> torch.dtype:
    wide = inputs.dtype == torch.float64 or (state is not None and state.dtype == torch.float64)
    return torch.float64 if wide else torch.float32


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
