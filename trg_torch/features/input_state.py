"""What a model remembers of its input: the names of the columns, and the features' state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor, nn

from trg_torch.checks.columns import column_names, in_column_order
from trg_torch.features.encoding import FeatureState, encode_to_host


@dataclass
class InputRecord:
    """The part that a `Journal` watches."""

    columns: tuple[str, ...] | None = None  # the names in the first table that was fed
    carried: FeatureState = None  # what the features' `advance` returned for the latest frame


class InputState(nn.Module):
    """The features' state is saved like buffers, of whatever shapes, and at rest has no keys."""

    def __init__(self) -> None:
        super().__init__()
        self.record = InputRecord()

    def from_rest(self, features: nn.Module | None, x: Any, device: torch.device) -> Any:
        """The vectors of `x` as a stream of its own."""
        x = in_column_order(x, self.record.columns)
        return x if features is None else encode_to_host(features, x, device, None)[0]

    def advance(self, features: nn.Module | None, x: Any, device: torch.device) -> Any:
        """The vectors of `x` as the stream's next frames. A `Journal` can undo this."""
        record = self.record
        x = in_column_order(x, record.columns)
        if record.columns is None and (names := column_names(x)) and len(x):
            record.columns = names
        if features is None:
            return x
        state = record.carried and {name: part.to(device) for name, part in record.carried.items()}
        vectors, record.carried = encode_to_host(features, x, device, state)
        return vectors

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        record = self.record
        if record.carried:  # follows moves, but not casts, which would round it
            record.carried = {
                name: part.to(fn(part).device) for name, part in record.carried.items()
            }
        return super()._apply(fn, recurse)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        for name, part in (self.record.carried or {}).items():
            destination[prefix + name] = part.clone()

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *_: Any) -> None:
        saved = {key: part for key, part in state_dict.items() if key.startswith(prefix)}
        self.record.carried = {
            key.removeprefix(prefix): saved[key].clone() for key in saved
        } or None
