"""Read numbers with either decimal mark, and refuse to guess where a mark could be both."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trg_torch.readers.names import quoted

_MISSING = {
    *("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none"),
    *("#div/0!", "#num!", "#value!"),
    *("?", "-", "--", "---", "—", "–", "."),
}
# Units such as 1/s and 10^-3 are no values.
_VALUE = re.compile(r"\s*(?!1/[^\W\d]|10\^)[-+−(']?[$€£]?\s?[.,]?\d")
_TRUTH = {"true": 1.0, "false": 0.0}
_GROUPING = "[ '’\u00a0\u202f\u2009]"
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(entry: str) -> bool:
    return entry.strip().lower() in _MISSING


def is_value(entry: str) -> bool:
    """Whether the entry begins like a number, a date or a time."""
    return _VALUE.match(entry) is not None


def to_number(entry: str, decimal: str) -> float | None:
    """The entry's value, or None if it is no number with this decimal mark.

    >>> to_number("1.234,5", ","), to_number("1,5", ".")
    (1234.5, None)
    """
    text = entry.strip().replace("−", "-").removeprefix("'")
    other = "," if decimal == "." else "."
    if grouped := re.match(
        rf"[-+]?[1-9]\d{{0,2}}(?:(?:{_GROUPING}|[{other}])\d{{3}})+(?!\d)", text
    ):
        text = re.sub(rf"{_GROUPING}|[{other}]", "", grouped[0]) + text[grouped.end() :]
    if other in text or "_" in text:
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return _TRUTH.get(text.lower())


def any_number(entry: str) -> float | None:
    """The value under whichever mark fits, for telling what sort of column this is."""
    try:
        return None if "_" in entry else float(entry)
    except ValueError:
        value = to_number(entry, ".")
        return to_number(entry, ",") if value is None else value


def as_floats(entries: pa.Array) -> np.ndarray | None:
    """The values of plain numbers with a decimal point, and NaN for the missing; else None."""
    top = [entries[i].as_py() for i in range(0, len(entries), 1 + len(entries) // 20)]
    if any(any_number(entry) is None and not is_missing(entry) for entry in top):
        return None  # pyarrow takes long to fail
    for clean in (False, True)[any(entry != entry.strip() or is_missing(entry) for entry in top) :]:
        if clean:
            entries = pc.utf8_trim_whitespace(entries)
            entries = pc.if_else(
                pc.is_in(pc.ascii_lower(entries), pa.array(_MISSING)), "nan", entries
            )
        with suppress(pa.ArrowInvalid):
            return entries.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return None


class NumberReader:
    """Reads the entries of one file. The first entries that have a mark settle it for the rest."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"--decimal takes '.' or ',', not {decimal!r}.")
        self.decimal, self._delimiter = decimal, delimiter

    def read(self, entries: pa.Array, place: Callable[[int], str]) -> np.ndarray:
        """(N,) float64, NaN where a value is missing. `place` words an entry's index for errors."""
        self.settle(entries, place)
        decimal, plain = self.decimal or ".", entries
        if decimal == ",":  # a point is then no part of a plain number
            plain = pc.replace_substring(pc.replace_substring(entries, ".", "!"), ",", ".")
        if (values := as_floats(plain)) is not None:
            return values
        values = np.empty(len(entries))
        for i, entry in enumerate(entries.to_pylist()):
            value = math.nan if is_missing(entry) else to_number(entry, decimal)
            if value is None:
                mend = "Write a plain number there, without units or symbols."
                if any_number(entry) is not None:
                    mend = f"The decimal mark is {decimal!r} (--decimal); use one mark throughout."
                raise ValueError(f"{place(i)}: {quoted(entry)} is not a number. {mend}")
            values[i] = value
        return values

    def settle(self, column: pa.Array, place: Callable[[int], str]) -> None:
        """Take the decimal mark from these entries, if it is still open and they have one."""
        marked = (pc.match_substring_regex(part, "[.,]") for part in (column[:100], column))
        if self.decimal is not None or not any(pc.any(found).as_py() for found in marked):
            return
        doubtful, votes = None, {".": 0, ",": 0}
        for i, entry in enumerate(map(str, column)):
            if _AMBIGUOUS.fullmatch(entry.strip()):
                doubtful = i if doubtful is None else doubtful
            elif "." in entry or "," in entry:
                for mark in votes:
                    votes[mark] += to_number(entry, mark) is not None
                if max(votes.values()) >= 50:
                    break
        if any(votes.values()):
            self.decimal = max(votes, key=lambda mark: votes[mark])
        elif doubtful is not None:
            entry = (entries := column.to_pylist())[doubtful].strip()
            mark = entry[-4]
            # Thousands would come with smaller, bare numbers; fixed decimals would not.
            bare = any(other.strip().lstrip("+-").isdigit() for other in entries)
            fixed = self._delimiter == ";" and not bare
            if fixed or (mark == "." and self._delimiter != ";"):
                self.decimal = mark
                return
            raise ValueError(
                f"{place(doubtful)}: {quoted(entry)} could be {entry.replace(',', '.')} or "
                f"{entry.replace(mark, '')}. Name the decimal mark: --decimal . or --decimal ,"
            )
