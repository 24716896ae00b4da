"""Stream state that grows, rolls back and appears in `state_dict`.

The sequential kernels run on the host, so the state lives in NumPy arrays. That also keeps it
out of reach of `.half()` on a parent module.
"""

from __future__ import annotations

from itertools import chain
from types import TracebackType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Record:
    """Named scalars and arrays. The names are part of the checkpoint format."""

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        vars(self).update({name: a.item() if a.ndim == 0 else a for name, a in arrays.items()})


class Table(Record):
    """Columns of one length, of which the first `count` rows are in use."""

    count = 0

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: column[: self.count] for name, column in self._columns().items()}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        lengths = {len(column) for column in arrays.values()}
        if len(lengths) != 1:
            raise ValueError(f"the columns of a table differ in length: {sorted(lengths)}")
        vars(self).update(arrays, count=lengths.pop())

    def keep_rows(self, rows: np.ndarray) -> None:
        self.restore({name: column.take(rows, 0) for name, column in self.arrays().items()})

    def reserve(self, rows: int, *, most: int | None = None) -> None:
        """Make room for `rows` rows. Growth is geometric, up to `most`."""
        capacity = len(next(iter(vars(self).values())))  # the columns are set before the count
        if rows <= capacity:
            return
        capacity = max(rows, 2 * capacity if most is None else min(2 * capacity, most))
        for name, column in self._columns().items():
            grown = np.zeros((capacity, *column.shape[1:]), column.dtype)
            grown[: self.count] = column[: self.count]
            setattr(self, name, grown)

    def _columns(self) -> dict[str, np.ndarray]:
        return {name: column for name, column in vars(self).items() if name != "count"}


class Journal:
    """Undoes a `with` block if it raises, or always if `dry_run` is set.

    Code in the block may rebind attributes of `owners` and append to their tables freely. It
    calls `keep` or `keep_rows` before it overwrites rows in use.
    """

    def __init__(self, owners: list[object], *, dry_run: bool = False) -> None:
        self._attributes = [(owner, vars(owner).copy()) for owner in owners]
        self._dry_run = dry_run
        self._contents: list[tuple[np.ndarray, Any, np.ndarray]] = []
        # Arrays made inside the block are dropped by a rollback, so they need no copy.
        values = chain.from_iterable([saved.values() for _, saved in self._attributes])
        self._exposed = set(map(id, values))

    def keep(self, count: int, *arrays: np.ndarray) -> None:
        """Remember the first `count` rows of each array."""
        for array in arrays:
            if id(array) in self._exposed:
                self._exposed.remove(id(array))
                self._contents.append((array, slice(count), array[:count].copy()))

    def keep_rows(self, rows: np.ndarray, *arrays: np.ndarray) -> None:
        for array in arrays:
            if rows.size >= len(array):
                self.keep(len(array), array)
            elif id(array) in self._exposed:
                self._contents.append((array, rows, array[rows]))

    def __enter__(self) -> Journal:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None and not self._dry_run:
            return
        for array, rows, content in reversed(self._contents):
            array[rows] = content
        for owner, attributes in self._attributes:
            vars(owner).clear()
            vars(owner).update(attributes)


class HostModule(nn.Module):
    """A module whose records are saved and loaded like buffers, at whatever size they have."""

    def _records(self) -> dict[str, Record]:
        raise NotImplementedError

    def _check_saved(self, saved: dict[str, dict[str, np.ndarray]]) -> None:
        """Raise ValueError if `saved` comes from a module with other settings."""

    def _forget_caches(self) -> None:
        """Drop what was derived from the records."""

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        for group, record in self._records().items():
            for name, array in record.arrays().items():
                destination[f"{prefix}{group}.{name}"] = torch.from_numpy(array.copy())

    def _load_from_state_dict(
        self,
        state_dict: dict[str, Tensor],
        prefix: str,
        local_metadata: Any,
        strict: bool,
        missing_keys: list[str],
        unexpected_keys: list[str],
        error_msgs: list[str],
    ) -> None:
        records = self._records()
        saved: dict[str, dict[str, np.ndarray]] = {group: {} for group in records}
        absent = []
        for group, record in records.items():
            for name in record.arrays():
                key = f"{prefix}{group}.{name}"
                if key in state_dict:
                    saved[group][name] = state_dict.pop(key).numpy(force=True).copy()
                else:
                    absent.append(key)
        missing_keys += absent
        if not absent:
            try:
                with Journal(list(records.values())):
                    self._check_saved(saved)
                    for group, record in records.items():
                        record.restore(saved[group])
                self._forget_caches()
            except ValueError as error:
                error_msgs.append(f"{prefix or 'state'}: {error}")
        super()._load_from_state_dict(
            state_dict, prefix, local_metadata, strict, missing_keys, unexpected_keys, error_msgs
        )
