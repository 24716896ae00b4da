"""Turn a table of any format into a recording."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from trg_torch.checks.limits import MAX_FRAME_VALUES
from trg_torch.readers.classes import LABEL_NAMES, Classes
from trg_torch.readers.limits import BLOCK_VALUES, check_width
from trg_torch.readers.names import column_key, quoted
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray
from trg_torch.readers.tables.behaviour import ColumnSurvey
from trg_torch.readers.tables.columns import TIME_NAMES, TableColumns
from trg_torch.readers.tables.gaps import fill_gaps
from trg_torch.readers.tables.label_column import distinct_entries, guess_label_column
from trg_torch.readers.tables.loaded import DataTable, Entries, as_strings
from trg_torch.readers.tables.roles import Roles
from trg_torch.readers.tables.time_column import set_clock, set_frame_numbers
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
    path, stated = table.path, table.stated
    require_family("vectors", layout, path)
    if not table.sample:
        raise ValueError(f"{path} has column names but no rows of numbers below them.")
    if not (options.columns or layout) and len(table.names) > MAX_FRAME_VALUES + 100:
        check_width(len(table.names), path, "pick fewer with --columns")
    columns = TableColumns(path, table.names, table.named, table.sample, table.header.units)
    roles = Roles(columns, options, layout, stated, declared_label=table.header.label)
    content = _Content(table, roles.numeric, roles.of_sort("label", "time"), options.decimal)
    stored = content.numbers
    survey = ColumnSurvey(stored.__getitem__, len(stored), roles.numeric)
    roles.settle(
        survey,
        notes,
        worded=content.faults,
        guess=lambda among: guess_label_column(table, options, among),
    )
    for column in roles.features:
        if column in content.faults:
            raise content.faults[column]
    picked = np.searchsorted(roles.numeric, roles.features)
    every = np.array_equal(picked, np.arange(len(roles.numeric)))
    recording = Recording(
        "table",
        stored.__getitem__ if every else lambda rows: stored[rows].take(picked, axis=1),
        unlabelled(len(stored)),
        roles.describe(),
        notes=notes,
        stated=[stated],
    )
    if any(survey.present(column) < len(stored) for column in roles.features):
        fill_gaps(recording, layout, path)
    if roles.label is not None:
        labels = pc.dictionary_encode(as_strings(content.whole(roles.label)))
        indices, blank = labels.indices.to_numpy(), table.header.unlabelled
        found = zip(labels.dictionary.to_pylist(), np.bincount(indices).tolist(), strict=True)
        codes = [-1 if text.strip() == blank else classes.code(text, path, n) for text, n in found]
        recording.labels = torch.from_numpy(np.array(codes, np.int64)[indices])
    if roles.time is not None:
        name, unit = table.names[roles.time], columns.units[roles.time]
        set_clock(recording, content.whole(roles.time), name, unit, content.reader.decimal)
        recording.time_name = name if table.named and name else "time"
    if roles.frame is not None:
        set_frame_numbers(recording, survey.values(roles.frame))
    if table.header.rate and recording.seconds is None:
        recording.seconds = np.arange(len(recording)) / table.header.rate
        notes.append("The rate is the one that the file states above its data.")
    if options.label_file:
        steady = [i for i in roles.of_sort("id", "text") if len(set(columns.entries(i))) == 1]
        for column, entries in distinct_entries(table, steady).items():
            if len(entries) == 1 and column != roles.label:
                stated.constants[column_key(table.names[column])] = entries.pop().strip()
    return recording


class _Content:
    """One pass over a table, which also keeps the `likely` clocks and labels as they are written.

    Attributes:
        numbers: The `numeric` columns on disk, with NaN for gaps and words.
        faults: The error for each column's first word, should the column become a feature.
    """

    def __init__(
        self, table: DataTable, numeric: list[int], likely: list[int], decimal: str | None
    ) -> None:
        self._table, self.reader = table, NumberReader(decimal, table.delimiter)
        self._kept: dict[int, list[Entries]] = {column: [] for column in likely}
        self.numbers = DiskArray.empty(np.float64, (len(numeric),))
        self.faults: dict[int, ValueError] = {}
        for lines, block in table.blocks(BLOCK_VALUES):
            values = np.empty((len(numeric), len(lines)))
            written = [isinstance(block[i], pa.Array) for i in numeric]
            if texts := np.flatnonzero(written).tolist():
                values[texts] = self._parse(lines, block, [numeric[at] for at in texts])
            for at in np.flatnonzero(np.logical_not(written)):
                values[at] = block[numeric[at]]
            self.numbers.append(values.T)
            for column, pieces in self._kept.items():
                pieces.append(block[column])

    def whole(self, column: int) -> Entries:
        blocks = self._table.blocks(BLOCK_VALUES)
        pieces = self._kept.pop(column, None) or [block[column] for _, block in blocks]
        return (pa.concat_arrays if isinstance(pieces[0], pa.Array) else np.concatenate)(pieces)

    def _parse(
        self, lines: Sequence[int], block: Sequence[Entries], columns: list[int]
    ) -> np.ndarray:
        def place(index: int) -> str:
            table, (column, row) = self._table, divmod(index, len(lines))
            name = quoted(table.names[columns[column]])
            return f"{table.path}, {table.row_word} {lines[row]}, column {name}"

        entries = pa.chunked_array([block[i] for i in columns])
        self.reader.settle(entries, place)
        try:
            return self.reader.read(entries, place).reshape(len(columns), len(lines))
        except ValueError as error:
            if len(columns) > 1:
                return np.vstack([self._parse(lines, block, [i]) for i in columns])
            self.faults.setdefault(columns[0], ValueError(str(error)))
            return np.array([list(map(any_number, entries.to_pylist()))], dtype=np.float64)
