"""Read a small CSV that gives labels by position, by time, by span or by image name."""

import math
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PureWindowsPath

import numpy as np

from trg_torch.readers.classes import LABEL_NAMES, Classes, class_key
from trg_torch.readers.names import counted, fold, listed, quoted, words
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.clock import all_to_seconds, to_seconds
from trg_torch.readers.text.delimited import TextTable
from trg_torch.readers.text.numbers import NumberReader, any_number

_HEADINGS = {
    "label": LABEL_NAMES,
    "position": ("position", "frame", "frame index", "frame number", "index", "row"),
    "file": ("file", "filename", "file name", "image", "path"),
    "first": ("start frame", "first frame", "start position", "frame start"),
    "last": ("end frame", "last frame", "end position", "frame end", "stop frame"),
    "start": ("start", "start time", "start s", "start seconds", "begin", "from", "onset"),
    "end": ("end", "end time", "end s", "end seconds", "stop", "to", "offset"),
    "time": ("time", "seconds", "timestamp", "t", "time s"),
}
# Spans come first: in a file that has both, an index only numbers the spans.
_FORMS = (("first", "last"), ("start", "end"), ("position",), ("file",), ("time",))
_HELP = (
    "A label file starts with one of the headers position,label or time,label or "
    "start,end,label or start_frame,end_frame,label or file,label."
)


def apply_label_file(
    path: Path, recording: Recording, options: ReadOptions, classes: Classes
) -> None:
    """Write the file's labels over the recording's. A row with an empty label is skipped."""
    table = _open(path, options, recording.notes)
    label, form, columns = _read_header(table, recording, options)
    rows = [row for row in table.rows() if classes.code(row[1][label], path) >= 0]
    locator = _Locator(recording, form, _decimal(table, options, form, columns, rows))

    labels = recording.labels.numpy()
    given_on = np.zeros(len(labels), dtype=np.int64)
    empty = []
    for line, cells in rows:
        try:
            span = locator.find([cells[i].strip() for i in columns])
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
        code = classes.code(cells[label], path)
        if (clash := (given_on[span] > 0) & (labels[span] != code)).any():
            at = span.start + int(np.argmax(clash))
            raise ValueError(
                f"{path}, line {line}: {quoted(cells[label].strip())} covers position {at}, which "
                f"line {given_on[at]} gives another label. Correct one of the two."
            )
        if span.start >= span.stop:
            empty.append(line)
        labels[span], given_on[span] = code, line
    recording.notes.append(f"{path.name} labels {counted(int((given_on > 0).sum()), 'frame')}.")
    if empty:
        recording.notes.append(
            f"{path.name}: no frame falls in the span on line(s) {listed(empty)}."
        )


def classes_named(path: Path, options: ReadOptions) -> set[str]:
    """The keys of the file's labels, or of all its cells if no heading says which they are."""
    table = _open(path, options, [])
    usual = [i for i, name in enumerate(table.names) if " ".join(words(name)) in LABEL_NAMES]
    columns = usual or range(len(table.names))
    return {class_key(row[i]) for _, row in table.rows() for i in columns} - {""}


def _open(path: Path, options: ReadOptions, notes: list[str]) -> TextTable:
    expected = [name for names in _HEADINGS.values() for name in names]
    # The delimiter and the header that the user named are those of the data, not of this file.
    return TextTable(path, replace(options, delimiter=None, header=None), expected, notes)


def _read_header(
    table: TextTable, recording: Recording, options: ReadOptions
) -> tuple[int, tuple[str, ...], list[int]]:
    """The label's column, the form in which places are given, and that form's columns."""
    names = [" ".join(words(name)) for name in table.names]
    if not table.named:
        if len(names) == 3 and recording.time_name == "seconds":  # as Audacity exports labels
            return 2, ("start", "end"), [0, 1]
        raise ValueError(f"{table.path} has no header. {_HELP}")
    headings = dict(_HEADINGS)
    for role, name in (("label", options.label_column), ("time", recording.time_name)):
        if name is not None:
            headings[role] += (" ".join(words(str(name))),)
    found = {}
    for role, usual in headings.items():
        if heading := next((name for name in usual if name in names), None):
            found[role] = names.index(heading)
            if names.count(heading) > 1 and role != "time":
                raise ValueError(f"{table.path} has two columns {quoted(heading)}. Rename one.")
    if recording.kind == "images" and "file" in found:
        found.pop("position", None)  # names survive a change to the folder
    form = next((form for form in _FORMS if set(form) <= set(found)), None)
    columns = [found[role] for role in form or ()]
    others = [i for i, name in enumerate(names) if name and i not in found.values()]
    if form is None or ("label" not in found and len(others) != 1):
        raise ValueError(f"{table.path} has the columns {listed(table.names)}. {_HELP}")
    for i in columns:
        if re.search(r"[(\[](ms|min|h)[)\]]", table.names[i]) and recording.time_name == "seconds":
            raise ValueError(f"{table.path}: give {quoted(table.names[i])} in seconds.")
    return found["label"] if "label" in found else others[0], form, columns


def _decimal(
    table: TextTable,
    options: ReadOptions,
    form: tuple[str, ...],
    columns: list[int],
    rows: list[tuple[int, list[str]]],
) -> str | None:
    """The file's decimal mark; refuses a 1,500 that could be either."""
    if form[0] not in ("start", "time"):
        return None
    cells = [(line, row[i]) for line, row in rows for i in columns]
    cells = [(line, cell) for line, cell in cells if any_number(cell) is not None]
    numbers = NumberReader(options.decimal, table.delimiter)
    numbers.read([cell for _, cell in cells], lambda i: f"{table.path}, line {cells[i][0]}")
    return numbers.decimal


class _Locator:
    """Turns the cells that name a place into a slice of positions."""

    def __init__(self, recording: Recording, form: tuple[str, ...], decimal: str | None) -> None:
        self._recording, self._form, self._decimal = recording, form, decimal
        self._timed = recording.times is not None and recording.kind != "images"

    def find(self, cells: list[str]) -> slice:
        if not all(cells):
            raise ValueError("the label has no place beside it. Fill in the empty cell.")
        if self._form == ("file",):
            first = last = self._image(cells[0])
        elif self._form[0] in ("position", "first"):
            first, last = self._position(cells[0]), self._position(cells[-1])
        elif not self._timed:
            raise ValueError(
                "the data has no times. Head the columns position,label or "
                "start_frame,end_frame,label, or name the data's --time-column."
            )
        else:
            return self._by_time(cells)
        if last < first:
            raise ValueError(f"the span ends at {last}, before its start {first}. Swap the two.")
        return slice(first, last + 1)

    def _position(self, cell: str) -> int:
        count = len(self._recording)
        digits = re.sub(r"[.,]0{1,2}$|[.,\s'](?=\d{3}(\D|$))", "", cell)
        # 2.000 is two thousand, or two to three decimals.
        if not digits.isdecimal() or int(digits) >= count or re.fullmatch(r"\d+\.\d{3}", cell):
            raise ValueError(
                f"{quoted(cell)} is not a position; these are whole numbers from 0 to {count - 1}."
            )
        return int(digits)

    @cached_property
    def _images(self) -> dict[str, int]:
        if self._recording.kind != "images" or self._recording.times is None:
            raise ValueError("labels by file need a folder of images. Use position,label.")
        names = list(enumerate(self._recording.times))
        stems = {fold(Path(name).stem): i for i, name in names}
        return stems | {fold(name): i for i, name in names} | {name: i for i, name in names}

    def _image(self, cell: str) -> int:
        name = PureWindowsPath(cell).name
        for key in (name, name.removeprefix("'"), fold(name)):
            if key in self._images:
                return self._images[key]
        raise ValueError(f"the folder has no image {quoted(cell)}. Correct the name.")

    @cached_property
    def _seconds(self) -> np.ndarray:
        times = self._recording.times
        assert times is not None
        seconds = all_to_seconds(times)
        wrong = ~np.isfinite(seconds) | (np.diff(seconds, prepend=seconds[0]) < 0)
        if wrong.any():
            at = int(np.argmax(wrong))
            raise ValueError(
                f"the data's time {quoted(times[at])} at position {at} goes backwards, or is not "
                "a number, h:m:s or an ISO date. Give the labels by position instead."
            )
        return seconds

    @cached_property
    def _period(self) -> float:
        steps = np.diff(np.unique(self._seconds))
        return float(np.median(steps)) if len(steps) else 0.0

    def _by_time(self, cells: list[str]) -> slice:
        seconds, times = self._seconds, self._recording.times
        assert times is not None
        values = [to_seconds(cell, self._decimal) for cell in cells]
        for cell, value in zip(cells, values, strict=True):
            if not math.isfinite(value):
                raise ValueError(
                    f"{quoted(cell)} is not a time. Write a number, h:m:s or YYYY-MM-DD."
                )
        start, end = values[0], values[-1]
        if end < start:
            raise ValueError(f"the span ends at {cells[1]}, before {cells[0]}. Swap the two.")
        # An audio frame is timed at its middle, so the sound reaches past the outer frames.
        reach = self._period * (2.5 if self._recording.kind == "audio" else 1)
        if start > seconds[-1] + reach or end < seconds[0] - reach:
            raise ValueError(
                f"{quoted(cells[0])} lies outside the recording, which runs from {times[0]} to "
                f"{times[-1]}. Use that unit, or head frame numbers position or start_frame."
            )
        if start == end:
            after = min(int(np.searchsorted(seconds, start)), len(seconds) - 1)
            nearest = min(max(after - 1, 0), after, key=lambda i: abs(seconds[i] - start))
            return slice(nearest, nearest + 1)
        # A time stored as 0.29999999999999993 belongs to the span that starts at 0.3.
        first, stop = np.searchsorted(seconds, np.array([start, end]) - 1e-4 * self._period)
        return slice(int(first), int(stop))
