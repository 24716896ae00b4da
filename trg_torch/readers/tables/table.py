"""Turn a table of any format into a recording."""

from collections import Counter
from collections.abc import Sequence
from functools import partial, reduce
from operator import iadd
from pathlib import Path

import numpy as np
import torch

from trg_torch.checks.limits import MAX_FRAME_VALUES
from trg_torch.readers.classes import LABEL_NAMES, Classes
from trg_torch.readers.limits import BLOCK_VALUES, check_width
from trg_torch.readers.names import quoted
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import TEXT, Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray, in_blocks
from trg_torch.readers.tables.behaviour import ColumnSurvey
from trg_torch.readers.tables.columns import TIME_NAMES, TableColumns
from trg_torch.readers.tables.gaps import fill_gaps
from trg_torch.readers.tables.label_column import guess_label_column
from trg_torch.readers.tables.loaded import DataTable, Entries, as_text
from trg_torch.readers.tables.roles import Roles
from trg_torch.readers.tables.time_column import set_clock
from trg_torch.readers.text.delimited import TextTable
from trg_torch.readers.text.numbers import NumberReader, any_number


def open_text(
    path: Path,
    options: ReadOptions,
    layout: Layout | None,
    notes: list[str],
    text: str | None = None,
) -> TextTable:
    expected = [*LABEL_NAMES, *TIME_NAMES, *as_list(options.label_column)]
    expected += [*as_list(options.time_column), *(layout or {}).get("columns", [])]
    table = TextTable(path, options, expected, notes, text=text)
    # The first release took a serial monitor's prefix and the value after it as one column.
    released = layout is not None and "ranges" not in layout and layout.get("named") is False
    if layout and released and len(table.names) == layout["file_width"] + 1:
        return TextTable(path, options, expected, [], text=text, stamps=False)
    return table


def read_table(
    table: DataTable,
    options: ReadOptions,
    layout: Layout | None,
    classes: Classes,
    notes: list[str],
) -> Recording:
    path = table.path
    require_family("vectors", layout, path)
    if not table.sample:
        raise ValueError(f"{path} has column names but no rows of numbers below them.")
    if not (options.columns or layout) and len(table.names) > MAX_FRAME_VALUES + 100:
        check_width(len(table.names), path, "pick fewer with --columns")
    columns = TableColumns(path, table.names, table.named, table.sample, table.header.units)
    roles = Roles(columns, options, layout, declared_label=table.header.label)
    numbers = _Numbers(table, roles.numeric, options.decimal)
    survey = ColumnSurvey(numbers.values.__getitem__, len(numbers.values), roles.numeric)
    guess = partial(guess_label_column, table, options)
    roles.settle(survey, notes, worded=numbers.faults, guess=guess)

    for column in roles.features:
        if column in numbers.faults:
            raise numbers.faults[column]
    stored, picked = numbers.values, np.searchsorted(roles.numeric, roles.features)
    recording = Recording(
        "table",
        lambda rows: stored[rows].take(picked, axis=1),
        unlabelled(len(stored)),
        roles.describe(),
        notes=notes,
    )
    if options.fill_missing:
        fill_gaps(recording, layout, path)
    elif any(survey.present(column) < len(stored) for column in roles.features):
        raise _first_gap(table, recording, roles)

    labels, times = [], []
    for _, block in table.blocks(BLOCK_VALUES) if (roles.label, roles.time) != (None, None) else ():
        if roles.label is not None:
            labels.append(_codes(as_text(block[roles.label]), table, classes))
        if roles.time is not None:
            entries = block[roles.time]
            times.append(
                np.strings.strip(np.array(entries, TEXT)) if isinstance(entries, list) else entries
            )
    if labels:
        recording.labels = torch.from_numpy(np.concatenate(labels))
    if roles.time is not None:
        name, unit = table.names[roles.time], columns.units[roles.time]
        set_clock(recording, np.concatenate(times), name, unit, numbers.reader.decimal)
        recording.time_name = name if table.named and name else "time"
    if table.header.rate and recording.seconds is None:
        recording.seconds = np.arange(len(recording)) / table.header.rate
        notes.append("The rate is the one that the file states above its data.")
    return recording


class _Numbers:
    """Some columns as numbers on disk, with NaN for gaps and words.

    Attributes:
        faults: The error for each column's first word, should the column become a feature.
    """

    def __init__(self, table: DataTable, columns: list[int], decimal: str | None) -> None:
        self._table, self.reader = table, NumberReader(decimal, table.delimiter)
        self.values = DiskArray.empty(np.float64, (len(columns),))
        self.faults: dict[int, ValueError] = {}
        for lines, block in table.blocks(BLOCK_VALUES):
            values = np.empty((len(columns), len(lines)))
            texts = [at for at, i in enumerate(columns) if isinstance(block[i], list)]
            values[texts] = self._parse(lines, block, [columns[at] for at in texts])
            for at in set(range(len(columns))).difference(texts):
                values[at] = block[columns[at]]
            self.values.append(values.T)

    def _parse(
        self, lines: Sequence[int], block: Sequence[Entries], columns: list[int]
    ) -> np.ndarray:
        def place(index: int) -> str:
            column, row = divmod(index, len(lines))
            return _place(self._table, lines[row], columns[column])

        entries: list[str] = reduce(iadd, (block[i] for i in columns), [])
        self.reader.settle(entries, place)
        try:
            return self.reader.read(entries, place).reshape(len(columns), len(lines))
        except ValueError as error:
            if len(columns) > 1:
                return np.vstack([self._parse(lines, block, [i]) for i in columns])
            self.faults.setdefault(columns[0], ValueError(str(error)))
            loose = {entry: any_number(entry) for entry in set(entries)}
            return np.array([[loose[entry] for entry in entries]], dtype=np.float64)


def _codes(entries: list[str], table: DataTable, classes: Classes) -> np.ndarray:
    codes = {
        entry: -1
        if entry.strip() == table.header.unlabelled
        else classes.code(entry, table.path, n)
        for entry, n in Counter(entries).items()
    }
    return np.fromiter(map(codes.__getitem__, entries), np.int64, len(entries))


def _place(table: DataTable, line: int, column: int) -> str:
    return f"{table.path}, {table.row_word} {line}, column {quoted(table.names[column])}"


def _first_gap(table: DataTable, recording: Recording, roles: Roles) -> ValueError:
    row = 0
    for values in in_blocks(recording.read, len(recording), len(roles.features)):
        if len(gaps := np.argwhere(~np.isfinite(values))):
            row, column = row + gaps[0, 0], roles.features[gaps[0, 1]]
            break
        row += len(values)
    for lines, block in table.blocks(BLOCK_VALUES):
        if row < len(lines):
            place, entry = _place(table, lines[row], column), as_text(block[column])[row].strip()
            break
        row -= len(lines)
    fault = f"{quoted(entry)} is not a finite number" if entry else "the entry is empty"
    mend = (
        "Put a number there or leave the column out with --ignore-columns; --fill-missing true "
        "repeats the previous value"
    )
    if roles.label is None:
        mend += "; if this column holds the labels, pass --label-column"
    return ValueError(f"{place}: {fault}. {mend}.")
