"""Decide which columns are features, which holds the labels and which the time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from trg_torch.readers.classes import LABEL_NAMES
from trg_torch.readers.limits import check_width
from trg_torch.readers.names import column_key, fold, listed, quoted, words
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import Layout
from trg_torch.readers.text.numbers import any_number, is_missing

# In order of preference.
TIME_NAMES = {"time", "timestamp", "time stamp", "datetime", "date time", "date", "seconds"}
_TIME_WORDS = TIME_NAMES | {
    "t",
    "ts",
    "s",
    "sec",
    "secs",
    "ms",
    "millis",
    "elapsed",
    "epoch",
    "zeit",
}
_ID_WORDS = {"id", "uuid", "idx", "unnamed"}
_ID_NAMES = {"", "index", "frame", "row", "subject", "participant", "session", "trial", "user"}
_COUNTER_WORDS = {"index", "frame", "row", "sample", "step", "no", "nr", "number", "n", "position"}
_DATE_OR_CLOCK = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d+:\d\d|\d{1,2}[ -][A-Za-z]{3,}[ -]\d"
)
_WITH_UNIT = re.compile(
    r"[-+−(]?[$€£]\s?[\d.,]+\)?|[-+−]?\d[\d.,]*\s?([%$€£°]\w?|\s[^\W\d][\w/]{0,4})"
)


@dataclass
class Roles:
    """Column indices."""

    features: list[int]
    label: int | None
    time: int | None


class Columns:
    """The columns of a table or a matrix, judged by their names and their first cells."""

    def __init__(self, source: object, names: list[str], named: bool, sample: list[list[str]]):
        self.source, self.names, self.named, self._sample = source, names, named, sample
        self._by_key: dict[str, list[int]] = {}
        for i, name in enumerate(names):
            self._by_key.setdefault(column_key(name), []).append(i)

    def assign(
        self,
        options: ReadOptions,
        layout: Layout | None,
        notes: list[str],
        *,
        labelled: bool,
        guess: Callable[[list[int]], int | None] | None = None,
    ) -> Roles:
        """Roles from the options, else from the training layout, else from the content.

        `labelled` says that the file keeps its labels outside these columns. `guess` picks the
        labels from among text and empty columns, if no name gives them away.
        """
        label = self._one(options.label_column, "--label-column")
        time = self._one(options.time_column, "--time-column")
        picked = self._several(options.columns, "--columns")
        ignored = self._several(options.ignore_columns, "--ignore-columns")
        if label is not None and picked == [label]:
            raise ValueError(f"{self.source}: the label column cannot be among --columns.")
        picked = [i for i in picked if i not in (label, time, *ignored)]
        if layout is not None and self._is_like(layout):
            # Picking other columns maps them onto the trained ones; the same ones match by name.
            if {column_key(self.names[i]) for i in picked} <= set(
                map(column_key, layout["columns"])
            ):
                picked = self._trained_features(layout)
            label = self._find(layout.get("label_column")) if label is None else label
            time = self._find(layout.get("time_column")) if time is None else time

        taken = {label, time, *picked, *ignored}
        sorts = {i: self._sort(i) for i in range(len(self.names)) if i not in taken}
        if label is None:
            label = self._named_label(sorts)
            if label is None and layout is None and guess is not None:
                label = guess([i for i, sort in sorts.items() if sort in ("text", "empty")])
            if label is not None:
                notes.append(f"Labels come from column {quoted(self.names[label])}.")
            elif not (layout or labelled) and (not options.label_file or "text" in sorts.values()):
                notes.append("No label column was found; if there is one, pass --label-column.")
        sorts = {i: sort for i, sort in sorts.items() if i != label}
        if time is None:
            times = [i for i, sort in sorts.items() if sort == "time"]
            # Of a date and a time of day, the one that tells the rows apart.
            time = max(times, key=lambda i: len(set(self._cells(i))), default=None)

        features = picked or [i for i, sort in sorts.items() if sort == "number"]
        if layout and not picked and not self.named and len(sorts) == layout["width"]:
            features, time = list(sorts), None if time in sorts else time
        elif not picked:
            self._note_left_out(sorts, notes)
        self._check(features, layout)
        return Roles(features, label, time)

    def describe(self, roles: Roles) -> Layout:
        return {
            "width": len(roles.features),
            "columns": [self.names[i] for i in roles.features],
            "named": self.named,
            "file_width": len(self.names),
            "label_column": None if roles.label is None else self.names[roles.label],
            "time_column": None if roles.time is None else self.names[roles.time],
        }

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self._sample if not is_missing(row[column])]

    def _find(self, name: str | None) -> int | None:
        if name is None:
            return None
        found = self._by_key.get(column_key(name), [])
        if len(found) > 1:
            found = [i for i in found if self.names[i] == name] or found
        if len(found) > 1:
            raise ValueError(
                f"{self.source}: columns {found[0] + 1} and {found[1] + 1} are both called "
                f"{quoted(name)}. Rename one."
            )
        return found[0] if found else None

    def _one(self, name: str | int | None, flag: str) -> int | None:
        if name is None:
            return None
        name = str(name)
        if (found := self._find(name)) is not None:
            return found
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        has = f"its columns are {listed(self.names, 20)}"
        if not self.named:
            has = f"it has no column names, so give a number from 1 to {len(self.names)}"
        raise ValueError(f"{self.source} has no column {quoted(name)} ({flag}); {has}.")

    def _several(self, option: object, flag: str) -> list[int]:
        names = []
        for given in as_list(option):
            names += given.split(",") if self._find(given) is None else [given]
        found: list[int | None] = []
        for name in names:
            pattern = fold(name).replace("[", "[[]")
            matches = []
            if "*" in name:
                matches = [i for i, own in enumerate(self.names) if fnmatchcase(fold(own), pattern)]
            found += matches or [self._one(name.strip(), flag)]
        return [i for i in dict.fromkeys(found) if i is not None]

    def _is_like(self, layout: Layout) -> bool:
        """Whether the training columns can be looked up here, by name or by number."""
        if "columns" not in layout or self.named != layout["named"]:
            return False
        return self.named or len(self.names) == layout["file_width"]

    def _trained_features(self, layout: Layout) -> list[int]:
        found = {name: self._find(name) for name in layout["columns"]}
        if missing := [name for name, i in found.items() if i is None]:
            raise ValueError(
                f"{self.source} lacks the column(s) {listed(missing)} that the model was trained "
                f"on; it has {listed(self.names, 20)}. Add or rename them."
            )
        return [i for i in found.values() if i is not None]

    def _sort(self, column: int) -> str:
        """One of "label", "time", "id", "empty", "text" and "number"."""
        parts = words(self.names[column]) if self.named else ["?"]
        name, cells = " ".join(parts), self._cells(column)
        if name in LABEL_NAMES or parts[-1:] == ["label"]:
            return "label"
        if not cells:
            return "empty"
        if name in TIME_NAMES or "timestamp" in parts:
            return "time"
        if name in _ID_NAMES or parts[-1] in _ID_WORDS or parts[0] in _ID_WORDS:
            return "id"
        values = [value for value in map(any_number, cells) if value is not None]
        if len(values) < len(cells) / 2:
            if sum(bool(_DATE_OR_CLOCK.match(cell.strip())) for cell in cells) > len(cells) / 2:
                return "time"
            # Measurements with units are reported as errors later, not dropped as text.
            with_unit = sum(bool(_WITH_UNIT.fullmatch(cell.strip())) for cell in cells)
            return "number" if len(values) + with_unit > len(cells) / 2 else "text"
        may_be_label = name in ("activity", "y true") or (name == "y" and "x" not in self._by_key)
        if may_be_label and _are_classes(values):
            return "label"
        return _sort_of_numbers(np.array(values), set(parts), first=column == 0)

    def _named_label(self, sorts: dict[int, str]) -> int | None:
        def preference(column: int) -> int:
            return (*LABEL_NAMES, name := " ".join(words(self.names[column]))).index(name)

        found = sorted((i for i, sort in sorts.items() if sort == "label"), key=preference)
        if found:
            self._find(self.names[found[0]])  # refuses two of one name
        return found[0] if found else None

    def _note_left_out(self, sorts: dict[int, str], notes: list[str]) -> None:
        reasons = {"id": "an id or a counter", "label": "labels", "empty": "empty at the top"}
        parts = []
        for sort in ("time", "id", "label", "text", "empty"):
            names = [self.names[i] for i in sorts if sorts[i] == sort]
            names = [name for name in names if name or sort != "empty"]
            if names:
                parts.append(f"{listed(names)} ({reasons.get(sort, sort)})")
        if parts:
            notes.append(f"Not used as features: {'; '.join(parts)}. --columns overrides this.")

    def _check(self, features: list[int], layout: Layout | None) -> None:
        names = [self.names[i] for i in features]
        if not features:
            raise ValueError(
                f"{self.source}: none of the columns {listed(self.names)} looks like a numeric "
                "feature. Pick them with --columns, or pass --delimiter if they were split wrongly."
            )
        check_width(len(features), self.source, "pick fewer with --columns")
        if layout is None:
            for name in names:
                self._find(name)  # new data is matched by name, so names must differ
        elif len(features) != layout["width"]:
            raise ValueError(
                f"{self.source} has {len(features)} feature columns ({listed(names)}) and the "
                f"model was trained on {layout['width']}. Pick as many with --columns."
            )


def _are_classes(values: list[float]) -> bool:
    return all(value.is_integer() for value in values) and len(set(values)) <= 100


def _sort_of_numbers(values: np.ndarray, name: set[str], *, first: bool) -> str:
    """Tell a clock or a counter from a measurement: it only ever goes up."""
    if len(values) < 3 or not np.isfinite(values).all():
        return "number"
    steps = np.diff(values)
    # A named clock may start again, where recordings were joined.
    if (steps < 0).mean() <= 0.02 and (steps > 0).mean() > 0.3:
        if name & _TIME_WORDS:
            return "time"
        if name & _COUNTER_WORDS:
            return "id"
    if len(values) >= 10 and (steps == 1).all():
        return "id"
    if len(values) >= 10 and (steps > 0).all():
        regular = np.ptp(steps) <= 0.2 * np.median(steps)
        if (first and regular) or values[0] > 1e9:  # 1e9 seconds of Unix time passed in 2001
            return "time"
    return "number"
