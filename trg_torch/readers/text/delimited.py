"""Read the rows of a table as people and their devices save it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from io import StringIO
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from trg_torch.readers.names import column_key, listed, quoted
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Stated
from trg_torch.readers.text.arff import read_arff_header
from trg_torch.readers.text.dialect import COMMENT, detect_dialect
from trg_torch.readers.text.encoding import detect_encoding, read_chunks, read_lines
from trg_torch.readers.text.header import (
    Header,
    HeaderFinder,
    is_comment,
    last_filled,
    numeric_columns,
    stated_rate,
    stated_start,
)
from trg_torch.readers.text.numbers import is_missing, is_value
from trg_torch.readers.text.rows import Row, split

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 2_000_000
_END_OF_HEADER = re.compile(r"\W*end[ _]?(of)?[ _]?header\W*|\s*(@data|\[data\]|\*end\*)\s*", re.I)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)


class TextTable:
    """A delimited text file.

    Attributes:
        names: The column names; "1", "2"... where the file has none.
        named: Whether the file has a header.
        header: The units and whatever else the header declares.
        sample: The first rows, for telling what each column holds.
    """

    row_word = "line"

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        expected: Collection[str],
        notes: list[str],
        *,
        text: str | None = None,
        stamps: bool = True,
    ) -> None:
        """
        Args:
            expected: Column names that give a header away.
            text: The content, if it does not come from the file as it is.
            stamps: Whether a serial monitor's prefixes are taken apart.
        """
        self.path, self._text, self._notes = path, text, notes
        self._encoding = detect_encoding(path, options.encoding, notes) if text is None else ""
        above, lines = _top(read_lines(path, self._encoding) if text is None else StringIO(text))
        declared = read_arff_header(path, above, lines)
        self._dialect = (
            declared[0] if declared else detect_dialect(lines, options.delimiter, stamps=stamps)
        )
        self.delimiter = self._dialect.delimiter
        rows = list(self._split(self._dialect.plain("".join(lines)), len(above) + 1))
        rows = [row for row in rows if not row[1][0].lower().startswith("sep=")]
        if not rows:
            raise ValueError(f"{path} is empty. It needs one row per line.")

        known = {column_key(name) for name in expected if not is_value(name)}
        self.header = header = declared[1] if declared else self._find_header(rows, known, options)
        data = [row for row in rows[header.first :] if not is_comment(row[1], self.delimiter)]
        self._first_line = data[0][0] if data else rows[-1][0] + 1
        self._numeric = numeric_columns([fields for _, fields in data])
        self.named = header.names is not None
        self.names = header.names or [str(i + 1) for i in range(self._width(data))]
        if header.used and _has_row_names(self.names, data, lines[-1], known):
            self.names, header.units = ["", *self.names], ["", *header.units]

        top = [] if declared else list(self._split("".join(above), 1))
        self._repeats = [
            fields for _, fields in top + rows[: header.first] if self._is_worded(fields)
        ]
        self._openings = {fields[0].strip() for fields in self._repeats}
        skipped = top + [row for i, row in enumerate(rows[: header.first]) if i not in header.used]
        header.rate, self.stated = stated_rate(skipped), Stated(start=stated_start(skipped))
        if skipped:
            notes.append(
                f"{path.name}: skipped {len(skipped)} line(s) above the data, from line "
                f"{skipped[0][0]}: {quoted(' '.join(skipped[0][1]).strip())}."
            )
        self._skipped: dict[str, dict[int, None]] = {}
        self._cut_line = 0
        self._fewest_fields = min((len(fields) for _, fields in data[:-1]), default=0)
        self.sample = [fields for _, fields in self._body(data)]

    def blocks(self, size: int) -> Iterator[tuple[Sequence[int], Sequence[pa.Array]]]:
        """The line numbers and the columns of the rows, about `size` values at a time."""
        for lines, text in self._chunks(4 * size):
            if columns := self._even_columns(text, len(lines)):
                yield lines, columns
            elif rows := list(self._body(self._split(text.decode(), lines.start))):
                numbers, fields = zip(*rows, strict=True)
                yield numbers, [pa.array(c, pa.string()) for c in zip(*fields, strict=True)]
        for reason, skipped in self._skipped.items():
            note = f"{self.path.name}: skipped {reason} on line(s) {listed(skipped, quotes=False)}."
            if note not in self._notes:
                self._notes.append(note)

    def _find_header(self, rows: list[Row], known: set[str], options: ReadOptions) -> Header:
        dialect = self._dialect
        if dialect.pairs:
            return Header(["time"] * dialect.stamped + list(dialect.pairs), first=0)
        if dialect.stamped:  # the monitor stamps the names and the messages too
            width = self._width(rows)
            for _, fields in rows:
                if not any(map(is_value, fields[1:])):
                    fields[:] = (
                        ["time", *fields[1:]] if len(fields) == width else [" ".join(fields)]
                    )
        return HeaderFinder(rows, self.delimiter, known).find(options.header)

    def _width(self, rows: list[Row]) -> int:
        if not rows:
            raise ValueError(f"{self.path} has only comments. It needs one row per line.")
        usual = Counter(len(fields) for _, fields in rows).most_common(1)[0][0]
        if self._dialect.serial or self._dialect.terminated:
            return usual
        return max(usual, *(last_filled(fields) for _, fields in rows))

    def _chunks(self, size: int) -> Iterator[tuple[range, bytes]]:
        """Plain delimited text from the first row of data on, with the numbers of its lines."""
        line, self._cut_line = 1, 0
        texts = read_chunks(self.path, self._encoding, size) if self._text is None else [self._text]
        for text in texts:
            if line < self._first_line:
                *dropped, text = text.split("\n", self._first_line - line)
                line += len(dropped)
            # The file's last line may be cut short, and comes alone unless it closes a quote.
            end = text.rfind("\n") + 1
            end *= text.count('"', end) % 2 == 0
            if plain := self._dialect.plain(text[:end]).encode():
                count = np.count_nonzero(np.frombuffer(plain, np.uint8) == ord("\n"))
                yield range(line, line := line + int(count)), plain
            if last := text[end:]:
                self._cut_line = line + last.count("\n")
                yield range(line, line + 1), self._dialect.plain(last + "\n").encode()

    def _even_columns(self, text: bytes, count: int) -> list[pa.Array] | None:
        """The columns as pyarrow cuts them, if every line is a row of data, all equally long."""
        delimiter, quote, width = self.delimiter, self._dialect.quote, len(self.names)
        if self._dialect.serial or self._cut_line or not delimiter.isascii():
            return None
        if quote.encode() in text and f" {quote}".encode() in text:
            return None  # pyarrow takes a quote after a space as text
        if delimiter == " ":
            text = b"\n".join(b" ".join(line.split()) for line in text.split(b"\n"))
        names = list(map(str, range(text.count(delimiter.encode(), 0, text.index(b"\n")) + 1)))
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(text),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(text), column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char=quote),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count:
            return None
        columns = [column.chunk(0) for column in table.combine_chunks().columns]
        least, most = (entry.as_py()[:1] for entry in pc.min_max(columns[0]).values())
        openings = [] if "0" <= least <= most <= "9" else pc.unique(columns[0]).to_pylist()
        beyond = (pc.max(pc.binary_length(column)).as_py() for column in columns[width:])
        if any(map(self._may_be_no_data, openings)) or any(beyond):
            return None
        return columns[:width] + [pa.repeat("", count)] * (width - len(columns))

    def _may_be_no_data(self, opening: str) -> bool:
        opening, numbered = opening.strip(), 0 in self._numeric[:1]
        odd = numbered or not opening or opening in self._openings or opening[0] in "#%/`;"
        return odd and not opening.lstrip("-")[:1].isdigit()

    def _split(self, text: str, start: int) -> Iterator[Row]:
        return split(self.path, StringIO(text), self.delimiter, start, self._dialect.quote)

    def _is_worded(self, fields: list[str]) -> bool:
        return not all(map(is_value, filter(None, fields)))

    def _body(self, rows: Iterable[Row]) -> Iterator[Row]:
        width = len(self.names)
        for line, fields in rows:
            if is_comment(fields, self.delimiter):
                continue
            if reason := self._why_no_data(line, fields):
                self._skipped.setdefault(reason, {})[line] = None
            elif len(fields) == width:
                yield line, fields
            elif last_filled(fields) <= width:
                yield line, (fields + [""] * width)[:width]
            elif self._dialect.terminated and ";" in (text := self.delimiter.join(fields)):
                for record in text.split(";"):  # rows that share a line
                    yield from self._body(self._split(record, line))
            else:
                raise ValueError(
                    f"{self.path}, line {line}: {last_filled(fields)} fields for {width} "
                    f"columns in {quoted(self.delimiter.join(fields))}. Put quotes around "
                    f"fields that contain {self.delimiter!r}, or name every column."
                )

    def _why_no_data(self, line: int, fields: list[str]) -> str | None:
        if self._dialect.serial:
            values = fields[self._dialect.stamped :]
            whole = max(self._numeric, default=0) < last_filled(fields) <= len(self.names)
            if not whole or not any(map(is_value, values)):
                return "messages and broken rows"
        last = line == self._cut_line > self._first_line + 10
        if (
            last
            and len(fields) < self._fewest_fields
            and len(fields) <= max(self._numeric, default=0)
        ):
            return "a row that is cut short"
        opening = fields[0].strip()
        if is_value(opening):
            return None
        numbered = 0 in self._numeric[:1] and not is_missing(opening)
        if opening in self._openings and (numbered or fields in self._repeats):
            return "a repeated header"
        if numbered and _SUMMARY.fullmatch(opening):
            return "the totals"
        return "comments" if numbered and re.match(r"#[^\W\d]\w*\b(?![/!?])", opening) else None


def _top(lines: Iterable[str]) -> tuple[list[str], list[str]]:
    """The lines up to a marked end of the header, if there is one, and the first lines below."""
    top: list[str] = []
    start = count = size = 0
    numbers = False
    for line in islice(lines, 100 * _SAMPLE_LINES):
        top.append(line)
        if not numbers and len(line) < 1000 and _END_OF_HEADER.fullmatch(line):
            start, count, size = len(top), 0, 0
        elif not (COMMENT.match(line) or line.startswith("@")):
            numbers = numbers or is_value(line)
            count, size = count + 1, size + len(line)
        if count >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and count >= 20):
            break
    return top[:start], top[start:]


def _has_row_names(names: list[str], data: list[Row], line: str, known: set[str]) -> bool:
    """Whether each row begins with a name of its own that the header leaves out, as R writes."""
    if not data or any(len(fields) != len(names) + 1 for _, fields in data):
        return False
    firsts = [fields[0] for _, fields in data]
    if len(set(firsts)) < len(firsts) or not any(fields[-1].strip() for _, fields in data):
        return False
    counting = firsts == [str(i + 1) for i in range(len(data))]
    if line.startswith('"'):
        return counting or not (column_key(names[0]) in known and ":" in firsts[0])
    return counting and not (column_key(names[0]) in known and not is_value(data[0][1][-1]))
