"""Label files with a header: our own, Raven's selection tables, BORIS's and ELAN's exports."""

import re
from collections.abc import Iterator
from pathlib import Path

from trg_torch.readers.classes import may_be_classes
from trg_torch.readers.intervals import Interval, LabelClock, LabelSet
from trg_torch.readers.labels.headings import Heading, plain, read_headings
from trg_torch.readers.labels.images import are_images
from trg_torch.readers.labels.rows import CLOSES, OPENS, on_boris_clock, pair, switched_on
from trg_torch.readers.names import column_key, fold, listed, quoted
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.clock import is_time, to_seconds
from trg_torch.readers.text.numbers import any_number, is_missing
from trg_torch.readers.text.rows import DELIMITERS, Row, is_remark, split_rows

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
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_TOOL_COLUMNS = {"selection", "view", "observation id", "observation date", "behavior type", "fps"}
_TOOL_COLUMNS |= {"trial type"}


def read_table(
    path: Path, lines: list[str], options: ReadOptions, recording: Recording | None
) -> LabelSet | None:
    """The file's labels, or None if no line is a header that says where they lie."""
    time_name = None if recording is None or recording.kind == "images" else recording.time_name
    best, most = None, 0
    for delimiter in DELIMITERS:
        if delimiter == " " and (most > 1 or "\t" in "".join(lines[-1:]).strip()):
            break  # any title would split into words
        for line, fields in split_rows(path, lines[:_HEADER_LINES], delimiter, lenient=True):
            if len(fields) < 2 or any(map(is_time, fields if delimiter == " " else fields[:2])):
                continue
            fields = fields[1:] if fields[0] == "#" and delimiter == " " else fields
            roles = read_headings(fields, options.label_column, time_name)
            if (
                not fields[0] and set(roles) <= {"label"} and len(fields) + len(roles) > 2
            ):  # pandas' index has no heading
                roles = read_headings(["index", *fields[1:]], options.label_column, time_name)
            placed = any(set(form) <= set(roles) for form in _FORMS)
            enough = len(roles) > 1 or not any(map(is_time, fields))
            if placed and enough and len(roles) > most:
                best, most = (delimiter, line, fields, roles), len(roles)
    if best is None:
        return None
    delimiter, line, names, roles = best
    rows = split_rows(path, ["\n"] * line + lines[line:], delimiter)
    # BORIS 7 states its offset above the table.
    above = re.search(r'Time offset \(s\)"?[\t;,]"?(-?\d+\.?\d*)', "".join(lines[: line - 1]))
    table = LabelTable(path, names, roles, rows, delimiter)
    return table.labels(recording, {"observation id": "", "time offset": above[1]} if above else {})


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
        self._path, self._names, self._roles = path, names, roles
        rows = [row for row in rows if not is_remark(row[1]) and row[1] != names]
        if rows and all(field[:1] + field[-1:] in ("", "--", "()", "[]") for field in rows[0][1]):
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
        self._elan = any(re.search(r" - (hh:mm:ss|ss\.msec|msec)", name) for name in names)
        self._set = LabelSet(path, columns=list(names), delimiter=delimiter)
        self._set.picked = any(heading.rank == (-1,) for heading in roles.get("label", []))
        self._set.ours = {"class", "confidence"} <= set(names)

    def labels(self, recording: Recording | None, above: dict[str, str]) -> LabelSet:
        label_set, form = self._set, self._form(recording)
        files = self._recordings(recording)
        status = self._status() if len(form) == 1 or form[0] == "time" else []
        tool = self._elan or bool(status) or not _TOOL_COLUMNS.isdisjoint(map(plain, self._names))
        label_set.exported, label_set.typed = tool, not tool and not self._other_columns()
        label_set.subjects = any("subject" in h.words for h in self._roles.get("tier", [])[:1])
        rows = list(self._places(form[:1] if status else form, files, above))
        for i in self._switches() if len(form) == 1 else ():
            label_set.intervals += switched_on(rows, self._columns[i], self._names[i])
        if label_set.intervals:
            label_set.typed = False
            return label_set
        for column in (chosen := self._label_columns()):
            for row, text in zip(rows, self._columns[column], strict=True):
                tier = self._names[column] if len(chosen) > 1 else row.tier
                text = "" if tool and text == "n/a" else text  # as BIDS leaves an entry empty
                if text or len(chosen) == 1:
                    label_set.intervals.append(row._replace(label=text, tier=tier))
        label_set.intervals, label_set.classless = label_set.intervals or rows, tool or not chosen
        if status:
            pair(label_set, status * len(chosen or [0]))
        return label_set

    def _places(
        self, form: tuple[str, ...], files: list[str], above: dict[str, str]
    ) -> Iterator[Interval]:
        """An interval for each row, as yet without its class."""
        label_set, first, last = self._set, self._roles[form[0]][0], self._roles[form[-1]][0]
        if form[-1].startswith("end") and (last.unit or first.unit) != first.unit:
            raise ValueError(f"{self._path}: give the start and the end in the same unit.")
        counts = "files" if form == ("file",) else first.counts
        unit = first.unit or (1.0 if label_set.exported and counts == "times" else None)
        counts = "rows" if label_set.ours and counts == "times" and not unit else counts
        numbers = set(self._entries(form[0]))
        from_1 = numbers == {str(i + 1) for i in range(len(numbers))}
        clock = LabelClock(counts, unit, last.unit, first=int(from_1))
        # Raven's times run on through a sequence of files; its offset is within each.
        if any(offsets := self._entries("file offset" * (form == ("start", "end")))):
            label_set.delimiter = None
        else:
            label_set.runs_on = "Begin Time (s)" in self._names and len(set(files)) > 1
        named = dict(zip(map(plain, self._names), self._columns, strict=True))
        first_files: dict[str, str] = {}
        columns = map(self._entries, (form[0], form[-1], "tier"))
        for i, (start, second, tier) in enumerate(zip(*columns, strict=True)):
            row = Interval(self._lines[i], "", start, None, None, files[i], tier, clock)
            if form[-1].startswith("length"):
                row = row._replace(length=second)
            elif offsets[i]:
                offset, length = to_seconds(offsets[i]), to_seconds(second) - to_seconds(start)
                row = row._replace(start=repr(offset), end=repr(offset + length))
            elif form[-1].startswith("end") and not (label_set.exported and is_missing(second)):
                row = row._replace(end=second)
            if counts == "times" and (above or "observation id" in named):
                stated = above | {name: entries[i] for name, entries in named.items()}
                stated["first file"] = first_files.setdefault(stated["observation id"], files[i])
                row = on_boris_clock(label_set, row, stated)
            yield row

    def _form(self, recording: Recording | None) -> tuple[str, ...]:
        roles, kind = self._roles, "images" if recording is None else recording.kind
        timed = "time" in roles or "start" in roles
        for role in ("start frame", "end frame", "time frame") if timed else ():
            roles[role] = [h for h in roles.get(role, []) if not self._yields_to_times(h, kind)]
        for heading in roles.get("time frame", []):
            first = any_number("".join(self._columns[heading.column][:1])) or 0
            if heading.counts == "epochs" and first > 1e8:  # Unix time
                heading.counts = "times"
        self._roles = roles = {role: headings for role, headings in roles.items() if headings}
        form = next((form for form in _FORMS if set(form) <= set(roles)), None)
        # A column of numbers that we do not know may well be the place.
        unknown = any(all(map(is_time, self._columns[i] or "-")) for i in self._other_columns())
        if form is None or (form == ("file",) and unknown and kind != "images"):
            raise ValueError(f"{self._path} has the columns {listed(self._names, 20)}. {HELP}")
        files = self._entries("file")
        if form == ("time frame",) and any(files) and are_images(files, recording):
            form = ("file",)  # names survive a change to the folder
        for role in (*form, "label"):
            twins = [self._names[h.column] for h in roles.get(role, [])]
            if role not in ("time", "file") and len(twins) > len(set(twins)):
                raise ValueError(f"{self._path} has two columns {quoted(twins[0])}. Rename one.")
        if form == _FORMS[0] and "start" in roles:
            used = listed(self._names[roles[role][0].column] for role in form)
            self._set.notes.append(f"places are read from {used}, not from the times.")
        return form

    def _yields_to_times(self, heading: Heading, kind: str) -> bool:
        """Epochs, a sound's samples, and a plain 0, 1, 2... that only numbers the rows."""
        entries = self._columns[heading.column]
        counts = ([str(i + first) for i in range(len(entries))] for first in (0, 1))
        numbering = heading.words[0] in ("index", "idx", "row") and entries in counts
        of_sound = heading.counts == "samples" and kind == "audio"
        return numbering or of_sound or heading.counts == "epochs"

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

    def _recordings(self, recording: Recording | None) -> list[str]:
        """Each row's file. A column of one value in the data, such as a tag, names it too."""
        columns = [self._columns[heading.column] for heading in self._roles.get("file", [])]
        if files := next((c for c in columns if not all(map(is_missing, c))), None):
            return files
        parts = list(zip(recording.parts, recording.stated, strict=False)) if recording else []
        doubtful = [
            h for role in ("tier", "label") for h in self._roles.get(role, []) if h.rank > (-1, 0)
        ]
        for i in [*self._other_columns(), *(heading.column for heading in doubtful)]:
            key = column_key(self._names[i])
            known = {stated.constants.get(key): str(path) for (path, _), stated in parts}
            if len(known) == len(parts) and known.keys() & set(self._columns[i]):
                self._take(i, "file")
                return [known.get(entry, entry) for entry in self._columns[i]]
        return [""] * len(self._lines)

    def _status(self) -> list[str]:
        """Whether each row starts or stops a span, if a column says so."""
        for column, entries in enumerate(self._columns):
            said = [fold(entry).removeprefix("state ").removesuffix(" event") for entry in entries]
            values = set(said) - {""}
            if values <= {*OPENS, *CLOSES, "point"} and values - CLOSES:
                named = {heading.column for heading in self._roles.get("label", [])}
                texts = set(self._text_columns()) - {column}
                if (named or texts) - {column} or (texts and values & CLOSES):
                    self._take(column, "status")
                    return said
        return []

    def _switches(self) -> list[int]:
        """The columns of 0 and 1, if there is one for each class."""
        others = [] if self._roles.get("label") else self._other_columns()
        binary = [
            i for i in others if {any_number(e or "0") for e in set(self._columns[i])} <= {0, 1}
        ]
        worded = any(len(set(self._columns[i]) - {""}) > 1 for i in self._text_columns())
        return binary if len(binary) > 1 and not worded else []

    def _take(self, column: int, role: str) -> None:
        others = {
            key: [h for h in known if h.column != column] for key, known in self._roles.items()
        }
        self._roles = {key: known for key, known in others.items() if known}
        self._roles[role] = [Heading(column, role, ())]

    def _other_columns(self) -> list[int]:
        taken = {heading.column for headings in self._roles.values() for heading in headings}
        names = enumerate(self._names)
        return [
            i for i, name in names if name and i not in taken and plain(name) not in _TOOL_COLUMNS
        ]

    def _text_columns(self) -> list[int]:
        def is_word(entry: str) -> bool:
            return not is_missing(entry) and any_number(entry) is None

        worded = [i for i in self._other_columns() if any(map(is_word, self._columns[i]))]
        return [i for i in worded if may_be_classes(self._columns[i])]

    def _label_columns(self) -> list[int]:
        headings = self._roles.get("label", [])
        if headings and headings[0].rank in ((-1,), (-1, 0)):  # asked for, or headed label
            return [headings[0].column]
        named = [h.column for h in headings if may_be_classes(self._columns[h.column])]
        others, texts = self._other_columns(), self._text_columns()
        if self._elan:
            return sorted(named + others)  # a column for each tier
        texts = [i for i in texts if plain(self._names[i]) not in _REMARKS] or texts
        measured = any("(" in self._names[i] or plain(self._names[i]) == "channel" for i in others)
        alone = len(others) == 1 and not measured and may_be_classes(self._columns[others[0]])
        guessed = others if alone else texts
        candidates = [i for i in named if any(self._columns[i])] or named or guessed[:1]
        if not named and len(guessed) > 1:
            raise ValueError(
                f"{self._path} has the columns {listed(self._names, 20)}. Head the one with the "
                "classes label, or name it with --label-column."
            )
        if len(named) + len(texts) > 1:
            chosen = quoted(self._names[candidates[0]])
            self._set.notes.append(
                f"the classes are read from {chosen}; --label-column names another column."
            )
        return candidates[:1]
