"""Label files with a header: our own, Raven's selection tables, BORIS's and ELAN's exports."""

from collections import defaultdict, deque
from pathlib import Path

from trg_torch.readers.classes import class_key
from trg_torch.readers.labels.headings import Heading, plain, read_headings
from trg_torch.readers.labels.marks import LabelSet, Mark, is_time, time_value
from trg_torch.readers.labels.recordings import path_steps
from trg_torch.readers.labels.rows import DELIMITERS, Row, is_remark, split_rows
from trg_torch.readers.names import listed, quoted
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.numbers import any_number, is_missing

HELP = (
    "A label file starts with one of the headers position,label or time,label or "
    "start,end,label or start_frame,end_frame,label or file,label."
)
# Spans come first: in a file that has both, an index only numbers the spans.
_FORMS = (
    *(("start frame", "end frame"), ("start", "end")),
    *(("start frame", "length frame"), ("start", "length"), ("time frame",), ("time", "length")),
    *(("time",), ("start frame",), ("start",), ("file",)),
)
_HEADER_LINES = 200
_OPENS, _CLOSES = {"start", "begin", "onset"}, {"stop", "end", "offset"}
_STATUSES = _OPENS | _CLOSES | {"point"}
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_TOOL_COLUMNS = {"selection", "view", "observation id", "observation date", "behavior type", "fps"}


def read_table(
    path: Path,
    lines: list[str],
    options: ReadOptions,
    recording: Recording | None,
    notes: list[str],
) -> LabelSet | None:
    """The file's labels, or None if no line is a header that says where they lie."""
    time_name = None if recording is None or recording.kind == "images" else recording.time_name
    best, most = None, 0
    for delimiter in DELIMITERS:
        if delimiter == " " and most > 1:  # any title would split into words
            break
        for line, fields in split_rows(path, lines[:_HEADER_LINES], delimiter, lenient=True):
            if len(fields) < 2 or any(map(is_time, fields if delimiter == " " else fields[:2])):
                continue
            fields = fields[1:] if fields[0] == "#" and delimiter == " " else fields
            roles = read_headings(fields, options.label_column, time_name)
            placed = any(set(form) <= set(roles) for form in _FORMS)
            enough = len(roles) > 1 or not any(map(is_time, fields))
            if placed and enough and len(roles) > most:
                best, most = (delimiter, line, fields, roles), len(roles)
    if best is None:
        return None
    delimiter, line, names, roles = best
    rows = split_rows(path, ["\n"] * line + lines[line:], delimiter)
    return LabelTable(path, names, roles, rows, delimiter).labels(recording, notes)


class LabelTable:
    """Rows under a header whose roles are known."""

    def __init__(
        self,
        path: Path,
        names: list[str],
        roles: dict[str, list[Heading]],
        rows: list[Row],
        delimiter: str | None,
    ) -> None:
        self._path, self._names, self._roles, self._delimiter = path, names, roles, delimiter
        rows = [row for row in rows if not is_remark(row[1]) and row[1] != names]
        if rows and all(
            field[:1] + field[-1:] in ("", "-" * 2, "()", "[]") for field in rows[0][1]
        ):
            rows = rows[1:]  # units
        for line, fields in rows:
            if any(fields[len(names) :]):
                raise ValueError(
                    f"{path}, line {line}: more fields than the {len(names)} columns in "
                    f"{quoted((delimiter or ',').join(fields))}. Put quotes around fields that "
                    f"contain {delimiter!r}, or name every column."
                )
        self._lines = [line for line, _ in rows]
        self._columns = [
            [fields[i] if i < len(fields) else "" for _, fields in rows] for i in range(len(names))
        ]
        self._elan = any(name.startswith("Begin Time - ") for name in names)

    def labels(self, recording: Recording | None, notes: list[str]) -> LabelSet:
        form = self._form(recording, notes)
        place = [self._roles[role][0] for role in form]
        status = self._status() if form in (("time",), ("time frame",)) else None
        exported = self._elan or bool(status) or any(plain(n) in _TOOL_COLUMNS for n in self._names)
        label_set = LabelSet(
            self._path,
            "file" if form == ("file",) else "position" if "frame" in form[0] else "time",
            unit=place[0].unit or (1.0 if exported else None),
            length_unit=place[-1].unit,
            # As segments.csv is written for data without a clock.
            counts_rows=self._names[-2:] == ["class", "confidence"] and place[0].unit is None,
            exported=exported,
            delimiter=self._delimiter,
        )
        none: list[None] = [None] * len(self._lines)
        starts = self._entries(form[0])
        ends = self._entries(form[-1]) if form[-1].startswith("end") else none
        lengths = self._entries(form[-1]) if form[-1].startswith("length") else none
        if ends is not none and (place[1].unit or place[0].unit) != place[0].unit:
            raise ValueError(f"{self._path}: give the start and the end in the same unit.")
        places = list(zip(starts, ends, lengths, strict=True))
        if exported:  # an event without an end is a point
            places = [(a, None if b is None or is_missing(b) else b, c) for a, b, c in places]
        if "file offset" in self._roles and form == ("start", "end"):
            # Raven's times run on through a sequence of files; the offset is within each.
            offsets, label_set.delimiter = self._entries("file offset"), None
            places = [_moved(*pair) for pair in zip(offsets, places, strict=True)]
        files, tiers = self._files(), self._entries("tier")
        if not exported and not any("tier" in h.words for h in self._roles.get("tier", [])):
            tiers = [""] * len(tiers)
        chosen = self._label_columns(status, notes)
        for column in chosen:
            layers = [self._names[column]] * len(tiers) if len(chosen) > 1 else tiers
            rows = zip(self._lines, self._columns[column], places, files, layers, strict=True)
            label_set.marks += [
                Mark(n, label, *at, file, tier) for n, label, at, file, tier in rows
            ]
        label_set.classless = exported or not chosen
        if not chosen:
            rows_alone = zip(self._lines, places, files, strict=True)
            label_set.marks = [Mark(n, "", *at, file) for n, at, file in rows_alone]
        if status:
            label_set.marks = _paired(
                label_set, self._columns[status[0]] * len(chosen or [0]), notes
            )
        return label_set

    def _form(self, recording: Recording | None, notes: list[str]) -> tuple[str, ...]:
        roles = self._roles
        for role in ("start frame", "end frame", "time frame"):
            counted = roles.get(role, [])
            # A sound's samples are not its frames.
            if recording is not None and recording.kind == "audio":
                counted = [h for h in counted if not {"sample", "samples"} & set(h.words)]
            # Beside a time, a plain 0, 1, 2... only numbers the rows.
            if "time" in roles or "start" in roles:
                counted = [h for h in counted if not self._numbers_the_rows(h)]
            roles[role] = counted
        self._roles = roles = {role: headings for role, headings in roles.items() if headings}
        form = next((form for form in _FORMS if set(form) <= set(roles)), None)
        # A column of numbers that we do not know may well be the place.
        if form is None or (form == ("file",) and self._has_unknown_places(recording)):
            raise ValueError(f"{self._path} has the columns {listed(self._names)}. {HELP}")
        if (
            form == ("time frame",)
            and "file" in roles
            and _are_images(self._entries("file"), recording)
        ):
            form = ("file",)  # names survive a change to the folder
        for role in (*form, "label"):
            twins = [self._names[h.column] for h in roles.get(role, [])]
            if role not in ("time", "file") and len(twins) > len(set(twins)):
                raise ValueError(f"{self._path} has two columns {quoted(twins[0])}. Rename one.")
        if form == _FORMS[0] and "start" in roles:
            used = listed(self._names[roles[role][0].column] for role in form)
            notes.append(f"{self._path.name}: places are read from {used}, not from the times.")
        return form

    def _numbers_the_rows(self, heading: Heading) -> bool:
        entries = self._columns[heading.column]
        counts = ([str(i + first) for i in range(len(entries))] for first in (0, 1))
        return heading.words[0] in ("index", "idx", "row") and entries in counts

    def _has_unknown_places(self, recording: Recording | None) -> bool:
        if recording is None or recording.kind == "images":
            return False
        numeric = [
            i for i, entries in enumerate(self._columns) if entries and all(map(is_time, entries))
        ]
        labels = {heading.column for heading in self._roles.get("label", [])}
        return any(self._names[i] and i not in labels for i in numeric)

    def _entries(self, role: str) -> list[str]:
        if role not in self._roles:
            return [""] * len(self._lines)
        first, *others = self._roles[role]
        entries = self._columns[first.column]
        for other in others:
            if "date" in other.words and all(":" in c and len(c) < 16 for c in entries if c):
                days = self._columns[other.column]
                return [f"{day} {c}" if c else "" for day, c in zip(days, entries, strict=True)]
        return entries

    def _files(self) -> list[str]:
        columns = [self._columns[heading.column] for heading in self._roles.get("file", [])]
        files = next((c for c in columns if not all(map(is_missing, c))), [""] * len(self._lines))
        if (
            self._roles.get("file", [None])[-1]
            and self._roles["file"][-1].words[0] == "observation"
        ):
            first_file: dict[str, str] = {}
            for line, observation, file in zip(self._lines, columns[-1], files, strict=True):
                if first_file.setdefault(observation, file) != file:
                    raise ValueError(
                        f"{self._path}, line {line}: the times of {quoted(observation)} run on "
                        "through several media files. Join those and remove the columns that name "
                        "them, or make one observation for each."
                    )
        return files

    def _status(self) -> list[int]:
        """The column, if any, that says whether its row starts or stops a span."""
        for column, entries in enumerate(self._columns):
            values = {entry.lower() for entry in set(entries)} - {""}
            if values <= _STATUSES and values & (_OPENS | {"point"}):
                named = [heading.column for heading in self._roles.get("label", [])]
                if set(named or self._text_columns()) - {column}:
                    return [column]
                if set(self._text_columns()) - {column} and values & _CLOSES:
                    return [column]
        return []

    def _other_columns(self) -> list[int]:
        taken = {heading.column for headings in self._roles.values() for heading in headings}
        return [
            i
            for i, name in enumerate(self._names)
            if name and i not in taken and plain(name) not in _TOOL_COLUMNS
        ]

    def _text_columns(self) -> list[int]:
        return [
            i
            for i in self._other_columns()
            if any(
                not is_missing(entry) and any_number(entry) is None for entry in self._columns[i]
            )
        ]

    def _label_columns(self, status: list[int] | None, notes: list[str]) -> list[int]:
        named = [h.column for h in self._roles.get("label", []) if [h.column] != status]
        others = [i for i in self._other_columns() if [i] != status]
        texts = [i for i in self._text_columns() if [i] != status]
        texts = [i for i in texts if plain(self._names[i]) not in _REMARKS] or texts
        asked = bool(named) and self._roles["label"][0].rank in ((-1,), (-1, 0))
        if self._elan and not asked and (named or others):
            return sorted(named + others)  # a column for each tier
        if asked:
            return named[:1]
        measured = any("(" in self._names[i] for i in others) or "channel" in map(
            plain, self._names
        )
        guessed = texts if len(others) > 1 or measured else others
        candidates = [i for i in named if any(self._columns[i])] or named or guessed[:1]
        if not named and len(guessed) > 1:
            raise ValueError(
                f"{self._path} has the columns {listed(self._names, 20)}. Head the one with the "
                "classes label, or name it with --label-column."
            )
        if len(named) + len(texts) > 1:
            notes.append(
                f"{self._path.name}: the classes are read from "
                f"{quoted(self._names[candidates[0]])}; --label-column names another column."
            )
        return candidates[:1]


def _are_images(names: list[str], recording: Recording | None) -> bool:
    if recording is None or recording.kind != "images" or len(recording.parts) > 1:
        return False
    assert recording.times is not None
    # Beside the name of the folder or of a stack, a position says where in it.
    name = path_steps(next(iter(names), ""))[-1]
    wholes = [path.resolve().name for path, _ in recording.parts]
    wholes += [image[:-2] for image in recording.times if image.endswith("#1")]
    return name not in {path_steps(whole)[-1] for whole in wholes}


def _moved(offset: str, place: tuple[str, str | None, str | None]) -> tuple[str, str, None]:
    start = time_value(offset)
    return repr(start), repr(start + time_value(place[1] or place[0]) - time_value(place[0])), None


def _paired(label_set: LabelSet, statuses: list[str], notes: list[str]) -> list[Mark]:
    """Join each START row with the next STOP row of its class, subject and file."""
    marks, unpaired = [], []
    waiting: dict[tuple[str, ...], deque[Mark]] = defaultdict(deque)
    for mark, status in zip(label_set.marks, statuses, strict=True):
        opened = waiting[class_key(mark.label), mark.tier, mark.file]
        if status.lower() in _OPENS:
            opened.append(mark)
        elif status.lower() not in _CLOSES:
            marks.append(mark)
        elif opened:
            marks.append(opened.popleft()._replace(end=mark.start))
        else:
            unpaired.append(mark)
    unpaired += [mark for opened in waiting.values() for mark in opened]
    if unpaired:
        lines = listed(sorted(mark.line for mark in unpaired))
        notes.append(
            f"{label_set.path.name}: left out a START or STOP with no partner, line(s) {lines}."
        )
    return sorted(marks, key=lambda mark: mark.line)
