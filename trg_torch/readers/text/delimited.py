"""Find the delimiter, the header and the rows of a table as people save it."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path

from trg_torch.readers.names import column_key, quoted, tidy
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.text.encoding import detect_encoding, read_lines
from trg_torch.readers.text.numbers import any_number, is_missing

Row = tuple[int, list[str]]  # line number from 1, cells

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 2_000_000
_VALUE = re.compile(r"\s*[-+−(']?[$€£]?\s?[.,]?\d")
_UNIT = re.compile(r"[(\[].*[)\]]|\D{0,3}|\D*[/°%].*")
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
        self.path = path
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

        known = {column_key(name) for name in expected if not _VALUE.match(name)}
        at, first = _find_header([cells for _, cells in rows], known, options.header)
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
    return cells[0].startswith(("# ", "##", "```")) or cells == ["#"]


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
    table: list[list[str]], expected: set[str], header: bool | None
) -> tuple[int | None, int]:
    """The indices of the header, if any, and of the first data row."""
    lower = table[len(table) // 2 :][:50]
    counts = Counter(i for cells in lower for i, cell in enumerate(cells) if _VALUE.match(cell))
    numeric = [i for i, count in counts.items() if count > len(lower) / 2]
    # With no numbers at all, as in a list of file names, only known names mark the header.
    first = next((i for i, cells in enumerate(table) if _is_data(cells, numeric)), 0)

    def rank(i: int) -> tuple[int, int, int]:
        names = [cell for cell in table[i] if cell.strip()]
        return len(names), sum(column_key(name) in expected for name in names), -i

    def spans_the_table(i: int) -> bool:
        titled = rank(i)[0] == 1 and table[i][0] != "" and len(lower[0]) > 1
        return not titled and len(table[i]) >= len(numeric) - 1

    # A header of numbers, or a line such as "Rate,100" above the header, looks like data.
    later = range(first, min(first + 30, len(table)))
    named = [i for i in later if rank(i)[1] and (i == first or not _is_data(table[i], numeric))]
    candidates = [
        *filter(spans_the_table, range(first)),
        *islice(filter(spans_the_table, named), 1),
    ]
    if header is False or not candidates:
        found = _counts_up(table[first:]) if header is None else header
        return (first, first + 1) if found else (None, first)
    at = max(candidates, key=rank)
    return at, at + 1 + (at + 2 < len(table) and _is_units(table[at + 1], numeric))


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    found = [cells[i] for i in numeric if i < len(cells) and cells[i].strip()]
    values = sum(bool(_VALUE.match(cell)) or is_missing(cell) for cell in found)
    only_gaps_besides = values == len(found) > 0 and len(cells) > max(numeric)
    return (values > len(numeric) / 2 or only_gaps_besides) and not _is_comment(cells)


def _is_units(cells: list[str], numeric: list[int]) -> bool:
    found = [cells[i].strip() for i in numeric if i < len(cells)]
    worded = any(not is_missing(cell) and any_number(cell) is None for cell in found)
    dashes = {cell.strip() for cell in cells} - {""} == {"-"}
    return len(cells) > 1 and (worded or dashes) and all(map(_UNIT.fullmatch, found))


def _counts_up(table: list[list[str]]) -> bool:
    """Whether the first row is pandas' default header 0, 1, 2... above other kinds of number."""
    cells = table[0][1:] if table[0][0] == "" else table[0]
    if len(cells) < 2 or cells != [str(i) for i in range(len(cells))]:
        return False
    return len(cells) > 4 or not all(cell.isdigit() for row in table[1:20] for cell in row)
