"""Read CSV and TSV files."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import torch

from trg_torch.checks.limits import MAX_FRAME_VALUES
from trg_torch.readers.classes import LABEL_NAMES, Classes
from trg_torch.readers.limits import BLOCK_VALUES, check_width
from trg_torch.readers.names import listed, quoted
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import TEXT, Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray
from trg_torch.readers.tables.columns import TIME_NAMES, Columns, Roles
from trg_torch.readers.tables.label_column import guess_label_column
from trg_torch.readers.text.delimited import Row, TextTable
from trg_torch.readers.text.numbers import NumberReader

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)


def read_table(
    path: Path, options: ReadOptions, layout: Layout | None, classes: Classes
) -> Recording:
    require_family("vectors", layout, path)
    notes: list[str] = []
    expected = [*LABEL_NAMES, *TIME_NAMES, *as_list(options.label_column)]
    expected += [*as_list(options.time_column), *(layout or {}).get("columns", [])]
    table = TextTable(path, options, expected, notes)
    if not table.sample:
        raise ValueError(f"{path} has column names but no rows of numbers below them.")
    if not (options.columns or layout) and len(table.names) > MAX_FRAME_VALUES + 100:
        check_width(len(table.names), path, "pick fewer with --columns")
    columns = Columns(path, table.names, table.named, table.sample)
    guess = partial(guess_label_column, table, options)
    roles = columns.assign(options, layout, notes, labelled=False, guess=guess)

    values = _Values(table, roles, options)
    frames = DiskArray.empty(np.float64, (len(roles.features),))
    labels, times = [], []
    for block in _blocks(table, _data_rows(table, roles, notes)):
        frames.append(values.read(block))
        if roles.label is not None:
            labels.append(np.array([classes.code(row[roles.label], path) for _, row in block]))
        if roles.time is not None:
            times.append(np.array([row[roles.time].strip() for _, row in block], dtype=TEXT))
    if values.filled:
        notes.append(f"{values.filled:,} missing value(s) took the column's previous value.")

    recording = Recording(
        "table",
        frames.__getitem__,
        torch.from_numpy(np.concatenate(labels)) if labels else unlabelled(len(frames)),
        columns.describe(roles),
        notes=notes,
    )
    if roles.time is not None:
        recording.times = np.concatenate(times)
        recording.time_name = table.names[roles.time] if table.named else "time"
    return recording


def _data_rows(table: TextTable, roles: Roles, notes: list[str]) -> Iterator[Row]:
    """The rows without a spreadsheet's totals, which show as a word under numbers or dates."""
    numbered = sum(row[0].strip()[:1].isdigit() for row in table.sample) > len(table.sample) / 2
    skipped = []
    for line, cells in table.rows():
        if numbered and roles.label != 0 and _SUMMARY.fullmatch(cells[0].strip()):
            skipped.append(line)
        else:
            yield line, cells
    if skipped:
        notes.append(f"Skipped the totals on line(s) {listed(skipped)}.")


def _blocks(table: TextTable, rows: Iterator[Row]) -> Iterator[list[Row]]:
    # Long blocks are slower: their rows outlive the young collections and trigger full ones.
    while block := list(islice(rows, max(1, min(1000, BLOCK_VALUES // len(table.names))))):
        yield block


class _Values:
    """Turns blocks of rows into finite numbers."""

    def __init__(self, table: TextTable, roles: Roles, options: ReadOptions) -> None:
        self._table, self._roles, self._fill = table, roles, options.fill_missing
        self._numbers = NumberReader(options.decimal, table.delimiter)
        self._previous: np.ndarray | None = None
        self.filled = 0

    def read(self, block: list[Row]) -> np.ndarray:
        features = self._roles.features
        cells = [row[i] for _, row in block for i in features]
        values = self._numbers.read(cells, partial(self._place, block)).reshape(len(block), -1)
        if self._fill:
            values = self._fill_gaps(values)
        if not np.isfinite(values).all():
            index = int(np.argmin(np.isfinite(values)))
            cell = cells[index].strip()
            fault = f"{quoted(cell)} is not a finite number" if cell else "the cell is empty"
            mend = "Put a number there or leave the column out with --ignore-columns"
            if not self._fill:
                mend += "; --fill-missing true repeats the previous value"
            if self._roles.label is None:
                mend += "; if this column holds the labels, pass --label-column"
            raise ValueError(f"{self._place(block, index)}: {fault}. {mend}.")
        return values

    def _place(self, block: list[Row], index: int) -> str:
        row, column = divmod(index, len(self._roles.features))
        name = self._table.names[self._roles.features[column]]
        return f"{self._table.path}, line {block[row][0]}, column {quoted(name)}"

    def _fill_gaps(self, values: np.ndarray) -> np.ndarray:
        known, columns = np.isfinite(values), np.arange(values.shape[1])
        self.filled += int((~known).sum())
        if self._previous is None:  # gaps at the very top take the first value below them
            self._previous = values[known.argmax(axis=0), columns]
        latest = np.maximum.accumulate(known * np.arange(1, len(values) + 1)[:, None])
        values = np.vstack([self._previous, values])[latest, columns]
        self._previous = values[-1]
        return values
