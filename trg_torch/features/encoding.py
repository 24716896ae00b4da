"""Running a feature module in front of the graph."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.checks.inputs import as_numbers
from trg_torch.kernels.threads import serial_torch

FeatureState = dict[str, Tensor] | None

_BATCH = 4096
_WORTH_A_POOL = 100_000  # weights; a module with fewer does only small operations


def encode(features: nn.Module, x: Any, device: torch.device) -> Tensor:
    """`features(x)` on `device`, in batches, without gradients or new running statistics.

    For a module with state, `x` is a stream from rest.
    """
    raw = _as_tensor(x)
    vectors, _ = _run(features, raw, device, None)
    if raw.device.type != "cpu":
        _require_usable(features, raw)
    return vectors


def encode_to_host(
    features: nn.Module, x: Any, device: torch.device, state: FeatureState
) -> tuple[np.ndarray, FeatureState]:
    """The vectors (T, D) of frames that follow `state`, in one download, and the state after."""
    raw = _as_tensor(x)
    vectors, state = _run(features, raw, device, state)
    if raw.device.type == "cpu" or not raw.is_floating_point() or not len(raw):
        return as_numbers("x", vectors), state
    # The check of the raw frames travels inside the result, which spares a wait for the device.
    unusable = torch.cat([_unusable_rows(features, batch) for batch in raw.split(_BATCH)])
    marked = as_numbers("x", torch.where(unusable.to(vectors.device)[:, None], torch.nan, vectors))
    if np.isnan(marked[:, :1]).any():
        _require_usable(features, raw)
    return marked, state


def has_state(features: nn.Module | None) -> bool:
    return callable(getattr(features, "advance", None))


def _as_tensor(x: Any) -> Tensor:
    if not isinstance(x, Tensor):
        array = as_numbers("x", x)
        x = torch.from_numpy(np.require(array, array.dtype.newbyteorder("="), ["C", "W"]))
    if x.ndim == 0:
        raise ValueError("x must have shape (frames, ...), got a single number")
    return x.detach()


def _run(
    features: Any, raw: Tensor, device: torch.device, state: FeatureState
) -> tuple[Tensor, FeatureState]:
    """Raw frames on the host are checked here, and the caller checks those on a device."""
    if len(raw) == 0:
        return torch.zeros(0, device=device), state
    weights = [weight for weight in features.parameters() if weight.is_floating_point()]
    light = sum(weight.numel() for weight in weights) < _WORTH_A_POOL
    stateful, parts = has_state(features), []
    with serial_torch(light), torch.no_grad(), _eval_mode(features):
        if raw.device.type == "cpu":
            _require_usable(features, raw)
        for batch in raw.split(_BATCH):
            batch = batch.to(device)
            if weights and batch.is_floating_point():
                batch = batch.to(weights[0].dtype)
            vectors, state = features.advance(batch, state) if stateful else (features(batch), None)
            _check_shape(batch, vectors)
            parts.append(vectors)
        return torch.cat(parts) if len(parts) > 1 else parts[0], _copy_state(state)


@contextmanager
def _eval_mode(features: nn.Module) -> Iterator[None]:
    training = [module for module in features.modules() if module.training]
    try:
        for module in training:
            module.training = False
        yield
    finally:
        for module in training:
            module.training = True


def _check_shape(batch: Tensor, vectors: Tensor) -> None:
    if vectors.ndim != 2 or len(vectors) != len(batch):
        raise ValueError(
            f"features turned frames of shape {tuple(batch.shape)} into {tuple(vectors.shape)}, "
            f"but must give one vector a frame, ({len(batch)}, D); end it with torch.nn.Flatten()"
        )


def _copy_state(state: Any) -> FeatureState:
    """A state may be a view of the caller's frames, which the caller is free to overwrite."""
    if state is None:
        return None
    if not isinstance(state, dict) or not all(
        isinstance(name, str) and isinstance(part, Tensor) for name, part in state.items()
    ):
        raise ValueError(
            "the state from features.advance must be None or a dict of tensors by name, "
            f"got {state!r:.80}"
        )
    return {name: part.clone() for name, part in state.items()}


def _unusable_rows(features: nn.Module, batch: Tensor) -> Tensor:
    unusable = batch.isinf() if getattr(features, "accepts_missing", False) else ~batch.isfinite()
    return unusable.reshape(len(batch), -1).any(1)


def _require_usable(features: nn.Module, raw: Tensor) -> None:
    """An encoder may hide a NaN, so the raw frames are checked too."""
    if not raw.is_floating_point() or raw.sum().isfinite():
        return
    for first in range(0, len(raw), _BATCH):
        unusable = _unusable_rows(features, raw[first : first + _BATCH])
        if unusable.any():
            kind = "Inf" if getattr(features, "accepts_missing", False) else "NaN or Inf"
            row = first + int(unusable.int().argmax())
            raise ValueError(f"x holds {kind} in row {row}; fill in or drop that frame")
