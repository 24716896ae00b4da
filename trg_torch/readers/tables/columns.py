"""Look a table's columns up, and tell from their names and first entries what each holds."""

import re
from collections.abc import Collection
from itertools import islice

from trg_torch.readers.classes import LABEL_NAMES
from trg_torch.readers.names import column_key, fold, listed, matching, quoted, words
from trg_torch.readers.options import as_list
from trg_torch.readers.text.clock import is_date_or_clock
from trg_torch.readers.text.numbers import any_number, is_missing

_ENTRIES_JUDGED = 50_000
TIME_NAMES = {"time", "timestamp", "time stamp", "datetime", "date time", "date", "seconds"}
# Names of labels that could also be names of measurements.
LIKELY_LABELS = {"activity", "activity id", "y true", "gesture", "behavior", "behaviour"}
_ID_WORDS = {"id", "uuid", "idx", "unnamed"}
_ID_NAMES = {
    *("index", "frame", "row", "subject", "participant", "session", "trial", "user"),
    *("track", "individual", "device", "sensor type"),
}
_DATE_PARTS = {"year", "month", "day", "hour", "minute", "second", "millisecond"}
_WITH_UNIT = re.compile(
    r"[-+−(]?[$€£]\s?[\d.,]+\)?|[-+−]?\d[\d.,]*\s?([%$€£°]\w?|\s[^\W\d][\w/]{0,4})"
    r"|[(\[][-+]?[\d.,]+[)\]]?|[-+]?[\d.,]+[-)\];]"
)
_PHYSICAL_UNIT = re.compile(
    r"[(\[](.*[°%].*|deg.*|[kmμhc]?(m|g|pa|bar|v|volts|a|w|n)|[ck]|ppm)[)\]]"
)


class TableColumns:
    """The columns of a table or a matrix.

    Attributes:
        named: Whether the names are the file's own, and not "1", "2"...
        units: The unit written below each name, if any.
    """

    def __init__(
        self,
        source: object,
        names: list[str],
        named: bool,
        sample: list[list[str]],
        units: list[str] | None = None,
    ) -> None:
        self.source, self.names, self.named, self._sample = source, names, named, sample
        self.units = [*(units or []), *[""] * len(names)][: len(names)]
        self._by_key: dict[str, list[int]] = {}
        for i, name in enumerate(names):
            self._by_key.setdefault(column_key(name), []).append(i)

    def entries(self, column: int) -> list[str]:
        """The first entries, without the missing ones."""
        present = (row[column] for row in self._sample if not is_missing(row[column]))
        return list(islice(present, max(12, _ENTRIES_JUDGED // len(self.names))))

    def words(self, column: int) -> list[str]:
        return words(self.names[column]) if self.named else []

    def hints(self, column: int) -> list[str]:
        """The name's words; "quantity" for a place or a unit; none for T, which may be either."""
        coordinate = self.words(column)[1:][-1:] in (["x"], ["y"], ["z"])
        heading = fold(f"{self.names[column]} ({self.units[column]})")
        if coordinate or _PHYSICAL_UNIT.search(heading):
            return ["quantity"]
        return [] if self.names[column] == "T" else self.words(column)

    def called(self, name: str) -> list[int]:
        """The columns of this name; those spelled exactly so, if there are any."""
        same_key = self._by_key.get(column_key(name), [])
        return [i for i in same_key if self.names[i] == name] or same_key

    def find(self, name: str, without: Collection[int] = ()) -> int | None:
        matches = [i for i in self.called(name) if i not in without]
        if len(matches) > 1:
            raise ValueError(
                f"{self.source}: columns {matches[0] + 1} and {matches[1] + 1} are both called "
                f"{quoted(name)}. Rename one, or pass --ignore-columns {matches[1] + 1}."
            )
        return matches[0] if matches else None

    def one(self, name: str | int | None, flag: str, *, needed: bool = True) -> int | None:
        """The column that an option gives by name or by number."""
        if name is None:
            return None
        name = str(name)
        if (column := self.find(name)) is not None:
            return column
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not needed:
            return None
        has = f"its columns are {listed(self.names, 20)}"
        if not self.named:
            has = f"it has no column names, so give a number from 1 to {len(self.names)}"
        raise ValueError(f"{self.source} has no column {quoted(name)} ({flag}); {has}.")

    def several(self, option: object, flag: str) -> list[int]:
        """The columns that an option gives by names, numbers or patterns."""
        names = []
        for given in as_list(option):
            names += [given] if self.called(given) else given.split(",")
        chosen: list[int | None] = []
        for name in names:
            matches, pattern = self.called(name), name * ("*" in name)
            if matches and flag == "--ignore-columns":  # a channel's repeated name is numbered
                pattern = ",".join(f"{name} ({n})" for n in range(2, 10))
            like = set(matching(self.names, pattern) if pattern else ())
            matches = matches + [i for i, heading in enumerate(self.names) if heading in like]
            chosen += matches or [self.one(name.strip(), flag)]
        return [i for i in dict.fromkeys(chosen) if i is not None]

    def sort(self, column: int) -> str:
        """One of "label", "time", "date", "id", "empty", "text" and "number"."""
        parts, entries = self.words(column), self.entries(column)
        name = " ".join(parts)
        if name in LABEL_NAMES or parts[-1:] == ["label"]:
            return "label"
        if not entries:
            return "empty"
        if name in TIME_NAMES or {"timestamp", "timestamps"} & set(parts):
            return "time"
        values = [value for value in map(any_number, entries) if value is not None]
        numeric = len(values) >= len(entries) / 2
        if not numeric and sum(map(is_date_or_clock, entries)) > len(entries) / 2:
            return "time"
        may_be_label = name in LIKELY_LABELS or (name == "y" and "x" not in self._by_key)
        if numeric and may_be_label and _are_classes(values):
            return "label"
        if name in _DATE_PARTS:
            return "date"
        if name in _ID_NAMES or _ID_WORDS & {*parts[:1], *parts[-1:]}:
            return "id"
        if numeric:
            return "number"
        # Measurements with units are reported as errors later, not dropped as text.
        with_unit = sum(bool(_WITH_UNIT.fullmatch(entry.strip())) for entry in entries)
        if len(values) + with_unit > len(entries) / 2:
            return "number"
        return "id" if self.named and not parts else "text"


def _are_classes(values: list[float]) -> bool:
    return all(value.is_integer() for value in values) and len(set(values)) <= 100
