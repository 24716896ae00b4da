"""Find the delimiter, the header and the rows of a table as people save it."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path

from .encoding import detect_encoding, read_lines
from .names import column_key, quoted, tidy
from .numbers import is_missing
from .options import ReadOptions

Row = tuple[int, list[str]]  # line number from 1, cells

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 2_000_000
_VALUE = re.compile(r"\s*[-+−(']?[$€£]?\s?[.,]?\d")
_UNIT = re.compile(r"[(\[].*[)\]]|\D{0,3}|\D*[/°%].*")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class TextTable:
    """A delimited text file.

    Attributes:
        names: The column names; "1", "2"... where the file has none.
        named: Whether the file has a header.
        sample: The first rows, for telling what each column holds.
    """

    def __init__(
        self, path: Path, options: ReadOptions, expected: Collection[str], notes: list[str]
    ) -> None:
        """`expected` holds column names that give a header away."""
        self.path, self._notes = path, notes
        self._encoding = detect_encoding(path, options.encoding, notes)
        lines, size = [], 0
        for line in islice(read_lines(path, self._encoding), _SAMPLE_LINES):
            lines.append(line)
            size += len(line)
            if size > _SAMPLE_CHARACTERS and len(lines) >= 20:
                break
        self.delimiter = _delimiter(lines, options.delimiter)
        rows = [row for row in self._split(lines) if not row[1][0].lower().startswith("sep=")]
        if not rows:
            raise ValueError(f"{path} is empty. It needs one row per line.")

        at, first = _find_header(rows, {column_key(name) for name in expected}, options.header)
        self.named = at is not None
        self._first_line = rows[first][0] if first < len(rows) else rows[-1][0] + 1
        if at is None:
            width = Counter(len(cells) for _, cells in rows[first:]).most_common(1)[0][0]
            width = max(width, *(_last_filled(cells) for _, cells in rows[first:]))
            self._header, self.names = [], [str(i + 1) for i in range(width)]
        else:
            self._header = rows[at][1]
            self.names = [tidy(cell) for cell in self._header]
            if self.names[0] == "#" and self.delimiter == " ":
                del self.names[0]
            self.names[0] = re.sub(r"^#\s*(?=\S)", "", self.names[0])
        skipped = [row for i, row in enumerate(rows[:first]) if i != at]
        if skipped:
            notes.append(
                f"{path.name}: skipped {len(skipped)} line(s) above the data, from line "
                f"{skipped[0][0]}: {quoted(' '.join(skipped[0][1]).strip())}."
            )
        self.sample = [cells for _, cells in self._body(rows)]

    def rows(self) -> Iterator[Row]:
        """Every data row, with as many cells as there are names."""
        return self._body(self._split(read_lines(self.path, self._encoding)))

    def is_summary(self, row: Row, columns: Iterable[int]) -> bool:
        """Whether one of these cells says "Total" or the like; such a row is noted."""
        line, cells = row
        for column in columns:
            if _SUMMARY.fullmatch(cells[column].strip()):
                self._notes.append(f"{self.path.name}: skipped the summary on line {line}.")
                return True
        return False

    def _split(self, lines: Iterable[str]) -> Iterator[Row]:
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line or (cells and cells[-1].endswith("\n")):
                    self._check_quotes(line, cells)
                if any(map(str.strip, cells)):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(
                f"{self.path}, line {line}: {error}. Look there for an unclosed quote."
            ) from None

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        """An unclosed quote swallows the rows below it, which shows as rows inside a cell."""
        for cell in cells:
            for inner in cell.split("\n")[1:]:
                if inner.count(self.delimiter) >= max(1, len(cells) - 1) and _VALUE.search(inner):
                    raise ValueError(
                        f"{self.path}, line {line}: the quote before {quoted(cell)} is not closed "
                        "on that line. Close it or remove it."
                    )

    def _body(self, rows: Iterable[Row]) -> Iterator[Row]:
        width = len(self.names)
        repeatable = not all(map(_VALUE.match, filter(None, self._header)))
        for line, cells in rows:
            if line < self._first_line or (repeatable and cells == self._header):
                continue
            if _is_comment(cells):
                continue
            if len(cells) != width:
                if _last_filled(cells) > width:
                    raise ValueError(
                        f"{self.path}, line {line}: {_last_filled(cells)} cells for {width} "
                        f"columns in {quoted(self.delimiter.join(cells))}. Put quotes around "
                        f"cells that contain {self.delimiter!r}, or name every column."
                    )
                cells = (cells + [""] * width)[:width]
            yield line, cells


def _is_comment(cells: list[str]) -> bool:
    return cells[0][:1] == "#" and (
        cells[0][:2] == "# " or (len(cells) == 1 and "#" * 2 in cells[0])
    )


def _last_filled(cells: list[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def _delimiter(lines: list[str], given: str | None) -> str:
    if given is not None:
        delimiter = _NAMED_DELIMITERS.get(given.lower(), given)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"--delimiter takes one character, tab or space, not {given!r}.")
        return delimiter
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)):
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "q", "".join(lines)).split("\n")
    bare = [line for line in unquoted if line.strip() and not line.startswith("# ")]
    bare = bare[len(bare) // 2 :]  # below any title
    # The comma comes last because it is also a decimal mark.
    for delimiter in "\t;|,":
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            padding = delimiter == "\t" and all(
                re.search(r"[,;]\t|\t[,;]", line) or "\t" not in line.strip() for line in bare
            )
            if not padding or not any(mark in bare[-1] for mark in ",;"):
                return delimiter
    spaced = sum(len(line.split()) > 1 for line in bare) > len(bare) / 2
    # Rows that leave out an empty last cell have no delimiter, but the header has.
    return " " if spaced else next((d for d in "\t;|" if d in unquoted[0]), ",")


def _find_header(
    rows: list[Row], expected: set[str], header: bool | None
) -> tuple[int | None, int]:
    """The indices in `rows` of the header, if any, and of the first data row."""
    table = [cells for _, cells in rows]
    lower = table[len(table) // 2 :][:50]
    counts = Counter(i for cells in lower for i, cell in enumerate(cells) if _VALUE.match(cell))
    numeric = [i for i, count in counts.items() if count > len(lower) / 2]

    def is_data(cells: list[str]) -> bool:
        found = [cells[i] for i in numeric if i < len(cells) and cells[i].strip()]
        values = sum(bool(_VALUE.match(cell)) or is_missing(cell) for cell in found)
        enough = values > len(numeric) / 2 or (
            values == len(found) > 0 and len(cells) > max(numeric)
        )
        return enough and not _is_comment(cells)

    def known(cells: list[str]) -> int:
        return sum(column_key(cell) in expected and not _VALUE.match(cell) for cell in cells)

    def filled(cells: list[str]) -> int:
        return sum(bool(cell.strip()) for cell in cells)

    first = next((i for i, cells in enumerate(table) if is_data(cells)), len(table))
    if header is False:
        return None, first % len(table)
    candidates = list(range(first))
    # A header of numbers, or a line such as "Rate,100" above the header, looks like data.
    for i in range(first, min(first + 30, len(table))):
        if (known(table[i]) and (i == first or not is_data(table[i]))) and not any(
            known(table[j]) and filled(table[j]) >= filled(table[i]) for j in candidates
        ):
            candidates.append(i)
    candidates = [i for i in candidates if filled(table[i]) >= min(len(numeric) - 1, 2)]
    candidates = [i for i in candidates if len(table[i]) >= len(numeric) - 1]
    candidates = [i for i in candidates if filled(table[i]) > 1 or len(lower[0]) <= 2]
    if not candidates:
        first %= len(table)
        return (first, first + 1) if header or _counts_up(table[first:]) else (None, first)
    at = max(candidates, key=lambda i: (filled(table[i]), known(table[i]), -i))
    below = table[at + 1] if at + 2 == first else []
    units = len(below) > 1 and all(
        _UNIT.fullmatch(below[i].strip()) for i in numeric if i < len(below)
    )
    return at, at + 1 + units


def _counts_up(table: list[list[str]]) -> bool:
    """Whether the first row is pandas' default header 0, 1, 2... above other kinds of number."""
    cells = table[0][1:] if table[0][0] == "" else table[0]
    if len(cells) < 2 or cells != [str(i) for i in range(len(cells))]:
        return False
    return len(cells) > 4 or not all(cell.isdigit() for row in table[1:20] for cell in row)
