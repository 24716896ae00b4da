"""A stream for a Lightning Trainer: in order, whole on every rank, and resumable."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import Dataset, default_collate

from trg_torch.checks.inputs import whole_number


class StreamDataModule(LightningDataModule):
    """Feeds a `TRGModule` one stream in chunks. An epoch is one pass over it.

    Args:
        frames: (T, ...) as a tensor, an array, anything else with a length that can be sliced,
            or a Dataset of frames or of (frame, target) pairs. Its targets are not used.
        labels: (T,) with -1 for unlabelled, or None for no labels.
        chunk_size: Frames in a training step. It does not change the result.
        breaks: Positions at which another recording begins. Nothing is carried across them.
        validation: `(frames, targets)`, scored by nearest node, or `(frames, targets, points)`,
            a sequence with the id of each frame's point, scored by the online pass.
        test: The same, for `Trainer.test`.
    """

    def __init__(
        self,
        frames: Any,
        labels: Any = None,
        *,
        chunk_size: int = 4096,
        breaks: Sequence[int] = (),
        validation: Sequence[Any] | None = None,
        test: Sequence[Any] | None = None,
    ) -> None:
        super().__init__()
        if not len(frames):
            raise ValueError("frames is empty; a stream needs at least one frame")
        self.frames = frames
        self.labels = torch.full((len(frames),), -1) if labels is None else _tensor(labels)
        if self.labels.shape != (len(frames),):
            raise ValueError(
                f"labels has shape {tuple(self.labels.shape)}, but there are {len(frames)} frames; "
                f"pass shape ({len(frames)},), with -1 for unlabelled"
            )
        self.chunk_size = whole_number("chunk_size", chunk_size, 1, 2**62)
        self.breaks = sorted(
            {whole_number("a break", position, 0, len(frames) - 1) for position in breaks}
        )
        self._validation, self._test = _held_out("validation", validation), _held_out("test", test)

    def setup(self, stage: str) -> None:
        # Lightning warns of an empty loader, and also of a missing one.
        if stage == "fit" and self._validation is None and self.trainer is not None:
            self._val_limit, self.trainer.limit_val_batches = self.trainer.limit_val_batches, 0

    def teardown(self, stage: str) -> None:
        if stage == "fit" and self._validation is None and self.trainer is not None:
            self.trainer.limit_val_batches = self._val_limit

    def train_dataloader(self) -> _Chunks:
        return _Chunks(self)

    def val_dataloader(self) -> Any:
        if self._validation is None:
            raise ValueError("there is no validation data; pass validation=(frames, targets)")
        return self._validation

    def test_dataloader(self) -> Any:
        if self._test is None:
            raise ValueError("there is no test data; pass test=(frames, targets)")
        return self._test

    def count_steps(self, frames: int) -> int:
        """The training steps that so many frames take."""
        return math.ceil(frames / self.chunk_size)

    def chunk_at(self, start: int) -> tuple[Tensor, Tensor]:
        """The frames and labels of the step that begins at frame `start`."""
        stop = min(start + self.chunk_size, len(self.labels))
        if isinstance(self.frames, Dataset):
            items = default_collate([self.frames[index] for index in range(start, stop)])
            frames = items[0] if isinstance(items, list | tuple) else items
        else:
            frames = self.frames[start:stop]
        return _tensor(frames), self.labels[start:stop]


class _Chunks:
    """Not a DataLoader, so that Lightning cannot deal the stream out with a DistributedSampler."""

    def __init__(self, data: StreamDataModule) -> None:
        self._data = data

    def __len__(self) -> int:
        return self._data.count_steps(len(self._data.labels))

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        data, length = self._data, len(self._data.labels)
        fed = getattr(data.trainer.lightning_module, "frames_fed", 0) if data.trainer else 0
        return (data.chunk_at(start) for start in range(fed % length, length, data.chunk_size))

    # The position is the model's own; these two tell Lightning that the loader resumes.
    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass


class _OneBatch:
    """Held-out data in one piece, since the online pass over a sequence cannot be cut."""

    def __init__(self, parts: tuple[Tensor, ...]) -> None:
        self._parts = parts

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        yield self._parts


def _held_out(name: str, parts: Sequence[Any] | None) -> _OneBatch | None:
    if parts is None:
        return None
    if len(parts) not in (2, 3) or len({len(part) for part in parts}) != 1:
        raise ValueError(
            f"{name} must be (frames, targets) or (frames, targets, points), all of one length"
        )
    return _OneBatch(tuple(map(_tensor, parts)))


def _tensor(values: Any) -> Tensor:
    if isinstance(values, Tensor):
        return values
    return torch.from_numpy(np.require(values, requirements=["C", "W"]))
