"""A table whose columns a library has parsed."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from trg_torch.readers.names import tidy
from trg_torch.readers.recording import Stated
from trg_torch.readers.text.delimited import TextTable
from trg_torch.readers.text.header import Header

Entries: TypeAlias = pa.Array | np.ndarray  # text or numbers


class LoadedTable:
    """Has the attributes of a `TextTable`. A column is anything that slices into an array."""

    row_word, delimiter, named = "position", ",", True

    def __init__(
        self, path: Path, names: list[str], columns: list[Any], units: list[str] | None = None
    ) -> None:
        self.path, self.names, self._columns = path, list(map(tidy, names)), columns
        self.header, self.stated = Header(self.names, 0, units=units or []), Stated()
        top = slice(max(12, min(1000, 250_000 // max(1, len(columns)))))
        self.sample = list(map(list, zip(*(as_text(c[top]) for c in columns), strict=True)))

    def blocks(self, size: int) -> Iterator[tuple[Sequence[int], Sequence[Entries]]]:
        """The positions and the columns, about `size` values at a time."""
        count, step = len(self._columns[0]), max(1, size // len(self._columns))
        for first in range(0, count, step):
            cut = (column[first : first + step] for column in self._columns)
            block = [
                entries if entries.dtype.kind in "biuf" else as_strings(entries) for entries in cut
            ]
            yield range(first, min(count, first + step)), block


DataTable = TextTable | LoadedTable


def as_strings(entries: Entries) -> pa.Array:
    return entries if isinstance(entries, pa.Array) else pa.array(as_text(entries), pa.string())


def as_text(entries: np.ndarray) -> list[str]:
    """The entries as a CSV file would have them."""
    if entries.dtype.kind == "S":
        return [entry.decode(errors="replace") for entry in entries.tolist()]
    if entries.dtype.kind == "M":
        return [text.replace("NaT", "") for text in np.datetime_as_string(entries).tolist()]
    if entries.dtype.kind == "f":
        return [
            "" if text == "nan" else text.removesuffix(".0")
            for text in entries.astype(str).tolist()
        ]
    return ["" if entry is None else str(entry) for entry in entries.tolist()]
