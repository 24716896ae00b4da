"""Frames kept on disk, so that a file is decoded once and memory does not grow with it."""

import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import IO, Literal

import numpy as np
from numpy.typing import DTypeLike

_PASS_VALUES = 2**16 - 1  # small enough to stay in the processor's cache


def in_blocks(read: Callable[[slice], np.ndarray], count: int, width: int) -> Iterator[np.ndarray]:
    """All `count` rows of `width` values, a few at a time."""
    step = max(8, _PASS_VALUES // max(1, width))
    return (read(slice(first, first + step)) for first in range(0, count, step))


class DiskArray:
    """An array in an open file, which it owns. Indexing copies out the rows asked for."""

    def __init__(
        self,
        file: IO[bytes],
        dtype: DTypeLike,
        shape: tuple[int, ...],
        *,
        offset: int = 0,
        order: Literal["C", "F"] = "C",
    ) -> None:
        self.dtype, self.shape = np.dtype(dtype), shape
        self._file, self._offset, self._order = file, offset, order
        weakref.finalize(self, file.close)

    @classmethod
    def empty(cls, dtype: DTypeLike, frame_shape: tuple[int, ...]) -> "DiskArray":
        """An array to append to, in a nameless file that not even a killed process leaves."""
        return cls(tempfile.TemporaryFile(), dtype, (0, *frame_shape))

    def append(self, frames: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(frames, self.dtype).reshape(-1).view(np.uint8).data)
        self.shape = (len(self) + len(frames), *self.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        if 0 in self.shape:  # which cannot be mapped
            return np.empty(self.shape, self.dtype)[rows]
        self._file.flush()
        # Mapped anew each time: a lasting map would keep every page it has touched resident.
        mapped = np.memmap(self._file, self.dtype, "r", self._offset, self.shape, self._order)
        return np.array(mapped[rows], order="C")
