"""Find the column names, their units and the first row of data among a table's first rows."""

import re
from collections import Counter
from dataclasses import dataclass, field

from trg_torch.readers.names import column_key, tidy
from trg_torch.readers.text.clock import to_seconds
from trg_torch.readers.text.dialect import COMMENT
from trg_torch.readers.text.numbers import any_number, is_missing, is_value
from trg_torch.readers.text.rows import Row

_MARKER = re.compile(
    r"^(#+|%+|//|;|!)\s*((columns|fields|format|headers?)\s*(:\s*|$))?", re.IGNORECASE
)
_RATE = re.compile(
    r"(?:sampl\w{0,5}[ _]?(?:rate|frequency)(?: ?[(\[]hz[)\]])?[ :=\"]{1,9}| at (?=[\d.]{1,9} Hz))"
    r"(\d{1,9}(?:\.\d+)?)(?![\d,])(?= ?(k)hz| ?hz| *$)",
    re.IGNORECASE | re.MULTILINE,
)
_TIME_UNITS = {"seconds", "s"}


@dataclass
class Header:
    """
    Attributes:
        names: None where the file has none.
        first: The index of the first row of data.
        used: The indices of the rows that gave the names.
        units: The row below the names, if it holds no data.
        rate: The rows a second that a line above the data states.
        label: The column that the format declares as the labels.
        unlabelled: The format's own text for no label.
    """

    names: list[str] | None
    first: int
    used: list[int] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    rate: float | None = None
    label: int | None = None
    unlabelled: str = ""


def is_comment(fields: list[str], delimiter: str) -> bool:
    """A lone # is also the name of a column of row numbers."""
    if fields[0] == "#":
        return delimiter == " " or len(fields) == 1
    return COMMENT.match(fields[0]) is not None or fields[0].startswith(";")


def stated_rate(above: list[Row]) -> float | None:
    match = _RATE.search("\n".join(" ".join(fields) for _, fields in above))
    return (float(match[1]) * (1000 if match[2] else 1) or None) if match else None


def stated_start(above: list[Row]) -> float | None:
    text = "\n".join(" ".join(map(str.strip, fields)) for _, fields in above)
    match = re.search(r"(?i)start\w* ?(?:time)?\W{1,3}(\d{4}-\d\d-\d\d[ T]\d\d:[\d:.]+)", text)
    return start if match and (start := to_seconds(match[1])) > 0 else None


def last_filled(fields: list[str]) -> int:
    return next((i for i in range(len(fields), 0, -1) if fields[i - 1].strip()), 0)


def numeric_columns(table: list[list[str]]) -> list[int]:
    """The columns that hold mostly numbers or times in the lower half of the rows."""
    lower = table[len(table) // 2 :]
    votes: Counter[int] = Counter()
    for fields in lower[:: 1 + len(lower) // 50]:
        for i, text in enumerate(fields):
            votes[i] += 1 if is_value(text) else -(not is_missing(text))
    return sorted(i for i, vote in votes.items() if vote > 0)


class HeaderFinder:
    """Judges the rows at the top by the columns that hold numbers further down."""

    def __init__(self, rows: list[Row], delimiter: str, expected: set[str]) -> None:
        """`expected` holds the keys of column names that give a header away."""
        self._lines, self._expected = [line for line, _ in rows], expected
        self._comments = [is_comment(fields, delimiter) for _, fields in rows]
        self._table = [fields for _, fields in rows]
        body = [c for c, skip in zip(self._table, self._comments, strict=True) if not skip]
        self._numeric = numeric_columns(body)
        lower = body[len(body) // 2 :] or self._table
        self._width = Counter(map(len, lower)).most_common(1)[0][0]
        self._spaced = delimiter == " "

    def find(self, header: bool | None) -> Header:
        table = self._table
        first = self._first_data()
        # A header of numbers, or a line such as "Rate,100" above the header, looks like data.
        later = range(first, min(first + 30, len(table)))
        named = (i for i in later if self._hits(table[i]) and (i == first or not self._is_data(i)))
        above = list(filter(self._spans, range(first)))
        candidates = above + [i for i in named if self._spans(i)][:1]
        if header is False or not candidates:
            if self._counts_up(first) if header is None else header:
                return Header(self._names(first), first + 1, [first])
            # A capture may begin in the middle of a line.
            below = [len(fields) for fields in table[first + 1 : -1]]
            cut = len(below) > 10 and len(table[first]) < min(below)
            return Header(
                None, first + (cut and len(table[first]) <= max(self._numeric, default=0))
            )

        block = self._last_block(above)
        at = max(candidates, key=lambda i: (*self._rank(i), i in block, -i))
        first = at + 1
        while first + 1 < len(table) and (self._comments[first] or self._is_units(first)):
            first += 1
        if at in block and (joined := self._joined(block, at)):
            return Header(joined, max(first, block[-1] + 1), block)
        units = self._names(at + 1) if first > at + 1 and self._is_units(at + 1) else []
        return Header(self._names(at), first, [at], units)

    def _first_data(self) -> int:
        # With no numbers at all, as in a list of file names, only known names mark the header.
        rows = range(len(self._table))
        first = next(filter(self._is_data, rows), None)
        if first is None:
            return next((i for i in rows if not self._comments[i]), 0)
        # Settings such as "Gain,2,2,2" have a word where the data have none.
        clean = next((i for i in rows[first:] if self._is_data(i) and not self._words(i)), first)
        names = [i for i in rows[first:clean] if self._spans(i) and self._is_units(i)]
        return clean if names else first

    def _names(self, row: int) -> list[str]:
        names = [tidy(text) for text in self._table[row]]
        if names[0] != "#" or self._spaced:
            names[0] = _MARKER.sub("", names[0]) if names[0][1:] or self._spaced else names[0]
        if self._comments[row] and (self._spaced or len(names) > self._width):
            names = names[not names[0] :]
            names = names[bool(names) and _MARKER.fullmatch("#" + names[0]) is not None :]
        if self._spaced and len(names) > self._width:  # a unit belongs to the name before it
            names = re.sub(r"\n(?=[(\[])", " ", "\n".join(names)).split("\n")
        return names or [""]

    def _under_numbers(self, fields: list[str]) -> list[str]:
        return [fields[i].strip() for i in self._numeric if i < len(fields) and fields[i].strip()]

    def _words(self, row: int) -> list[str]:
        fields = self._under_numbers(self._table[row])
        return [c for c in fields if not (is_value(c) or is_missing(c)) and any_number(c) is None]

    def _is_data(self, row: int) -> bool:
        fields = self._table[row]
        filled = self._under_numbers(fields)
        values = len(filled) - len(self._words(row))
        only_gaps_besides = values == len(filled) > 0 and len(fields) > max(self._numeric)
        return (values > len(self._numeric) / 2 or only_gaps_besides) and not self._comments[row]

    def _is_units(self, row: int) -> bool:
        """Whether the row has words or dashes, and no number, where the data have numbers."""
        fields = self._table[row]
        dashes = {text.strip() for text in fields} - {""} in ({"-"}, {"--"}, {"---"})
        numbers = [c for c in self._under_numbers(fields) if is_value(c) and c != "1"]
        return len(fields) > 1 and not numbers and (dashes or bool(self._words(row)))

    def _spans(self, row: int) -> bool:
        """Whether the row could name the columns, as a title could not."""
        names = self._names(row)
        if self._comments[row] and last_filled(names) != self._width:
            return False
        titled = sum(map(bool, names)) == 1 and names[0] != "" and self._width > 1
        return not titled and len(names) >= len(self._numeric) - 1

    def _hits(self, names: list[str]) -> int:
        worded = {column_key(name) for name in names if not is_value(name)}
        return len(worded & (self._expected - _TIME_UNITS))

    def _rank(self, row: int) -> tuple[int, ...]:
        names = self._names(row)
        covered = sum(any_number(name) is None for name in self._under_numbers(names))
        # pandas leaves the name of its index empty, and a row of units does not.
        covered += 0 in self._numeric and not names[0] and self._hits(names) > 0
        fits = last_filled(names) <= self._width or not self._spaced
        return fits, covered, not self._comments[row], self._differ(names), self._hits(names)

    def _differ(self, names: list[str]) -> bool:
        """Whether the names tell the columns apart, without pandas' x, x.1, x.2."""
        headings = self._under_numbers(names)
        return len(set(_unmangled(headings))) == len(headings)

    def _last_block(self, rows: list[int]) -> list[int]:
        """The last of these rows, and those on the lines right above it."""
        start = len(rows) - 1
        while start > 0 and self._lines[rows[start]] == self._lines[rows[start - 1]] + 1:
            start -= 1
        return rows[max(start, 0) :]

    def _joined(self, block: list[int], best: int) -> list[str] | None:
        """Names from several rows, such as `head` above `x`, where one row is not enough."""
        # Rows with numbers hold settings.
        rows = [i for i in block if all(any_number(text) is None for text in self._table[i])]
        if len(block) < 2 or not rows:
            return None
        width = max(len(self._table[i]) for i in rows)
        levels = [_unmangled([*self._names(i), *[""] * width][:width]) for i in rows]
        best_names = self._names(best)
        enough = self._complete(best_names)
        if enough and self._differ(levels[0]):
            return None
        # A level that is the same everywhere, such as DeepLabCut's scorer, says nothing.
        levels = [level for level in levels if len(set(level[1:])) > 1]
        if not levels or not self._complete(names := self._stack(levels)):
            return None
        index = self._table[block[-1] + 1] if block[-1] + 1 < len(self._table) else [""]
        if last_filled(index) == 1 and self._words(block[-1] + 1):  # pandas' row for the index
            names[0] = tidy(index[0])
        return None if enough and self._hits(names) < self._hits(best_names) else names

    def _stack(self, levels: list[list[str]]) -> list[str]:
        upper = [_unmerged(level) if self._differ(level) else level for level in levels[:-1]]
        return [
            " ".join(filter(None, [*filled, column[-1]] if any(column) else []))
            for column, *filled in zip(zip(*levels, strict=True), *upper, strict=True)
        ]

    def _complete(self, names: list[str]) -> bool:
        named = all(names[i] for i in self._numeric if 0 < i < len(names))
        return named and self._differ(names)

    def _counts_up(self, first: int) -> bool:
        """Whether the first row is pandas' default header 0, 1, 2... above other numbers."""
        top, *rest = self._table[first : first + 20]
        fields = top[1:] if top[0] == "" else top
        if len(fields) < 2 or fields != [str(i) for i in range(len(fields))]:
            return False
        return len(fields) > 4 or not all(text.isdigit() for row in rest for text in row)


def _unmerged(names: list[str]) -> list[str]:
    """A heading merged in a spreadsheet is written once, over the first of its columns."""
    left = ""
    return [left := name or left for name in names]


def _unmangled(names: list[str]) -> list[str]:
    """The names as they were before pandas filled the empty ones and numbered the repeated."""
    plain = set(names)
    stems = [re.sub(r"\.\d+$", "", name) for name in names]
    names = [stem if stem in plain else name for stem, name in zip(stems, names, strict=True)]
    return ["" if re.match(r"Unnamed: \d+_level", name) else name for name in names]
