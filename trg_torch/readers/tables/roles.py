"""Decide which columns are features, which holds the labels and which the time."""

import re
from collections.abc import Callable, Collection

from trg_torch.readers.classes import LABEL_NAMES
from trg_torch.readers.limits import check_width
from trg_torch.readers.names import column_key, listed, quoted
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Layout, Stated, origin
from trg_torch.readers.tables.behaviour import ColumnSurvey
from trg_torch.readers.tables.columns import TableColumns
from trg_torch.readers.tables.time_column import best_clock

_REASONS = {
    "time": "a clock",
    "date": "part of a date",
    "id": "an id or a counter",
    "counter": "an id or a counter",
    "label": "labels",
    "code": "whole numbers that seldom change, like an id or labels",
    "spare": "spare, under a repeated name",
    "text": "text",
    "empty": "empty",
    "sparse": "mostly empty; --fill-missing true keeps it, and --label-column reads it as labels",
    "ignored": "--ignore-columns",
}
_FRAME_COLUMN = re.compile(r"frames?( (idx|index|id|number|num|no|nr))?|(.* )?coords")
_SPARE_NAMES = {"other", "spare", "unused", "not used", "reserved"}


class Roles:
    """Column indices: from the options, else from the training layout, else from the content.

    Survey the columns in `numeric`, then `settle` the rest.
    """

    def __init__(
        self,
        columns: TableColumns,
        options: ReadOptions,
        layout: Layout | None,
        stated: Stated,
        *,
        declared_label: int | None = None,
    ) -> None:
        self._columns, self._options, self._layout = columns, options, layout
        # The name may as well be that of a tier.
        needed = not (options.label_file or stated.annotations)
        self.label = columns.one(options.label_column, "--label-column", needed=needed)
        stated.picked, stated.columns = self.label is not None, columns.names
        self._annotated = bool(stated.annotations and stated.annotations.intervals)
        self.time = columns.one(options.time_column, "--time-column")
        picked = columns.several(options.columns, "--columns")
        self._ignored = columns.several(options.ignore_columns, "--ignore-columns")
        if self.label is not None and picked == [self.label]:
            raise ValueError(f"{columns.source}: the label column cannot be among --columns.")
        self.features = [i for i in picked if i not in (self.label, self.time, *self._ignored)]
        self._unpicked = "not among --columns"
        if layout is not None and self._is_like(layout):
            self._follow(layout)
        taken = {self.label, self.time, *self.features, *self._ignored}
        self._sorts = {i: columns.sort(i) for i in range(len(columns.names)) if i not in taken}
        if declared_label is not None and declared_label in self._sorts:
            self._sorts[declared_label] = "label"
        judged = [i for i, sort in self._sorts.items() if sort in ("number", "empty")]
        # Beside given features, other numbers matter only as a clock.
        self._judged = [] if self.features and self.time is not None else judged
        headings = (" ".join(columns.words(i)) for i in range(len(columns.names)))
        self.frame = next(
            (i for i, name in enumerate(headings) if _FRAME_COLUMN.fullmatch(name)), None
        )
        self.numeric = sorted(
            i for i in {*self.features, *self._judged, self.frame} if i is not None
        )

    def of_sort(self, *sorts: str) -> list[int]:
        known = self._sorts | {self.label: "label", self.time: "time"}
        return [i for i, sort in known.items() if i is not None and sort in sorts]

    def settle(
        self,
        survey: ColumnSurvey,
        notes: list[str],
        *,
        labelled: bool = False,
        worded: Collection[int] = (),
        guess: Callable[[list[int]], int | None] | None = None,
    ) -> None:
        """
        Args:
            labelled: Whether the file keeps its labels outside these columns.
            worded: The surveyed columns that have words among their numbers.
            guess: Picks the labels from among text columns, if no name gives them away. A table
                has it and a matrix has not.
        """
        columns, layout, sorts = self._columns, self._layout, self._sorts
        picked = bool(self.features)
        first_sorts = dict(sorts)
        self._sort_by_behaviour(survey, worded, table=guess is not None)
        if self.label is None:
            self._find_label(survey, guess)
            if self.label is not None:
                notes.append(f"Labels come from column {quoted(columns.names[self.label])}.")
                del sorts[self.label]
            elif not (layout or labelled or self._annotated):
                notes += self._label_advice(survey, table=guess is not None)

        if not picked:
            self.features = [i for i in sorts if sorts[i] == "number"]
            numbers = [i for i in sorts if first_sorts[i] == "number"]
            # Behaviour gives way where it would leave no feature, or fewer than a model has.
            for fallback in (numbers, [i for i in numbers if sorts[i] not in ("time", "counter")]):
                fits = layout and len(self.features) != layout["width"] == len(fallback)
                if fits or not self.features:
                    self.features = fallback
            if (
                layout
                and self.label not in self.numeric
                and not columns.named
                and len(self.numeric) == layout["width"]
            ):
                self.features = self.numeric
        used = set(self.features)
        rest = {i: sort for i, sort in sorts.items() if i not in used}
        if self.time is None:
            self.time = best_clock(columns, [i for i in rest if rest[i] == "time"])
        self._check()
        self._note_left_out(rest | dict.fromkeys(self._ignored, "ignored"), notes)

    def describe(self) -> Layout:
        names = self._columns.names
        return {
            "width": len(self.features),
            "columns": [names[i] for i in self.features],
            "named": self._columns.named,
            "file_width": len(names),
            "label_column": None if self.label is None else names[self.label],
            "time_column": None if self.time is None else names[self.time],
        }

    def _is_like(self, layout: Layout) -> bool:
        """Whether the training columns can be looked up here, by name or by number."""
        if "columns" not in layout:
            return False
        if layout["named"]:
            return self._columns.named
        same_width = len(self._columns.names) == layout["file_width"]
        # The first release read some headers, such as ARFF's, as lines to skip.
        released = "ranges" not in layout and layout["kind"] == "table"
        return same_width and (released or not self._columns.named)

    def _follow(self, layout: Layout) -> None:
        columns = self._columns

        def called(name: str | None) -> list[int]:
            if name is None:
                return []
            return columns.called(name) if layout["named"] else [int(name) - 1]

        # Picking other columns maps them onto the trained ones; the same ones match by name.
        trained = set(map(column_key, layout["columns"]))
        if {column_key(columns.names[i]) for i in self.features} <= trained:
            if missing := [name for name in layout["columns"] if not called(name)]:
                raise ValueError(
                    f"{columns.source} lacks the column(s) {listed(missing)} that "
                    f"{origin(layout)}; it has {listed(columns.names, 20)}. Add or rename them."
                )
            for name in layout["columns"] if layout["named"] else ():
                columns.find(name, self._ignored)  # refuses two of one name
            self.features = [
                min(called(name), key=self._ignored.__contains__) for name in layout["columns"]
            ]
            self._unpicked = f"not among the features that {origin(layout)}"
        if self.label is None:
            self.label = next(iter(called(layout.get("label_column"))), None)
        if self.time is None:
            self.time = next(iter(called(layout.get("time_column"))), None)

    def _sort_by_behaviour(
        self, survey: ColumnSurvey, worded: Collection[int], *, table: bool
    ) -> None:
        columns, sorts = self._columns, self._sorts
        for i in self._judged:
            if sorts[i] == "empty" and i in worded:
                sorts[i] = "text"
            elif survey.present(i) and (sorts[i] == "empty" or survey.is_whole(i)):
                # A few whole numbers may well be labels.
                usable = self._options.fill_missing or survey.present(i) >= survey.count / 2
                sorts[i] = "number" if usable else "sparse"
        numbers = [i for i in self._judged if sorts[i] == "number"]
        sorts |= survey.running({i: columns.hints(i) for i in numbers})
        numbers = [i for i in numbers if sorts[i] == "number"]
        if table and not columns.named:
            sorts |= dict.fromkeys(survey.codes(numbers), "code")
        for i in numbers if columns.named else ():
            spare = survey.is_constant(i) or " ".join(columns.words(i)) in _SPARE_NAMES
            if not columns.names[i].strip("# "):
                sorts[i] = "id"
            elif spare and len(columns.called(columns.names[i])) > 1:
                sorts[i] = "spare"

    def _find_label(
        self, survey: ColumnSurvey, guess: Callable[[list[int]], int | None] | None
    ) -> None:
        columns, sorts = self._columns, self._sorts

        def preference(column: int) -> int:
            return (*LABEL_NAMES, name := " ".join(columns.words(column))).index(name)

        if named := sorted((i for i in sorts if sorts[i] == "label"), key=preference):
            self.label = named[0]
            columns.find(columns.names[self.label])  # refuses two of one name
        elif guess is not None and (self._layout is None or "first_file" in self._layout):
            unread = [i for i in sorts if sorts[i] == "empty" and i not in self._judged]
            self.label = guess([i for i in sorts if sorts[i] == "text"] + unread)
            # A code in the first column is a subject's number more often than a class.
            codes = [i for i in sorts if sorts[i] == "code" and i and not survey.is_constant(i)]
            if self.label is None and len(codes) == 1 and not self._options.label_file:
                self.label = codes[0]

    def _label_advice(self, survey: ColumnSurvey, *, table: bool) -> list[str]:
        numbers = [i for i in self._judged if self._sorts[i] == "number"]
        codes = survey.codes(numbers) if table and not self.features else []
        if names := [self._columns.names[i] for i in codes if not survey.is_constant(i)]:
            return [
                f"No label column was found. {listed(names)} holds whole numbers that seldom "
                "change, and is a feature; if these are the labels, pass --label-column."
            ]
        if self._options.label_file and "text" not in self._sorts.values():
            return []
        return ["No label column was found; if there is one, pass --label-column."]

    def _note_left_out(self, sorts: dict[int, str], notes: list[str]) -> None:
        columns = self._columns
        groups: dict[str, list[str]] = {}
        for i, sort in sorts.items():
            if columns.names[i] or sort != "empty":
                reason = _REASONS.get(sort, self._unpicked)
                groups.setdefault(reason, []).append(columns.names[i] or f"unnamed column {i + 1}")
            entries = columns.entries(i)
            changes = sum(map(str.__ne__, entries, entries[1:]))
            if sort == "id" and 1 < len(set(entries)) < len(entries) / 10 < changes / 5:
                notes.append(
                    f"The rows take turns between {listed(sorted(set(entries)))} in column "
                    f"{quoted(columns.names[i])}, yet are read as one stream; if these are "
                    "different streams, save each as its own file."
                )
        parts = [f"{listed(names, 12)} ({reason})" for reason, names in groups.items()]
        if parts:
            mend = " --columns overrides this." * (self._layout is None)
            notes.append(f"Not used as features: {'; '.join(parts)}.{mend}")

    def _check(self) -> None:
        columns, layout = self._columns, self._layout
        names = [columns.names[i] for i in self.features]
        if not names:
            raise ValueError(
                f"{columns.source}: none of the columns {listed(columns.names)} looks like a "
                "numeric feature. Pick them with --columns, or pass --delimiter if they were split "
                "wrongly."
            )
        check_width(len(names), columns.source, "pick fewer with --columns")
        if layout is None:
            for name in names:  # new data is matched by name, so names must differ
                columns.find(name, self._ignored)
        elif len(names) != layout["width"]:
            raise ValueError(
                f"{columns.source} has {len(names)} feature columns ({listed(names)}) and "
                f"{origin(layout)} {layout['width']}. Pick as many with --columns."
            )
