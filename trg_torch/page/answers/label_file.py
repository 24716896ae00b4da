"""The ordinary label file that holds the answers."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from trg_torch.page.answers.spans import Span, joined, within
from trg_torch.readers.folders import require_file
from trg_torch.readers.labels.marks import LabelSet, Mark, as_typed, inert
from trg_torch.readers.labels.places import locate
from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.recording import Recording

_HEADER = ["start_frame", "end_frame", "label"]


def require_answers(path: Path, *, several: bool) -> None:
    """Refuse a file that could not be written again without losing something in it."""
    if path.exists():
        require_file(path)
        _marks(path, path.read_bytes(), several)


def can_hold_answers(path: Path, *, several: bool) -> bool:
    try:
        require_answers(path, several=several)
    except ValueError:
        return False
    return True


class LabelFile:
    """Turns the file's bytes into spans and back. Rows of other recordings are kept as they are."""

    def __init__(self, path: Path, recording: Recording) -> None:
        self.path, self._recording = path, recording
        self._names = short_names([path for path, _ in recording.parts] or [path])
        self._borders = [*([first for _, first in recording.parts] or [0]), len(recording)]
        self._names_files = len(self._names) > 1
        self._foreign: list[Mark] = []

    def decode(self, content: bytes) -> list[Span]:
        label_set = LabelSet(
            self.path, "position", _marks(self.path, content, len(self._names) > 1)
        )
        noted = len(self._recording.notes)
        marks, places = locate(label_set, self._recording, None)
        del self._recording.notes[noted:]
        located_lines = {mark.line for mark in marks}
        self._foreign = [mark for mark in label_set.marks if mark.line not in located_lines]
        self._names_files |= any(mark.file for mark in label_set.marks)
        spans = joined(
            Span(start, end, as_typed(mark.label))
            for mark, (start, end) in zip(marks, places.tolist(), strict=True)
        )
        if any(one.end > two.start for one, two in pairwise(spans)):
            raise ValueError(f"{self.path} has rows that overlap. Correct them.")
        return spans

    def encode(self, spans: Sequence[Span]) -> bytes:
        rows: list[Sequence[object]] = [["file", *_HEADER]]
        for name, (first, stop) in zip(self._names, pairwise(self._borders), strict=True):
            file = inert(f"./{name}" if name.startswith("#") else name)  # no comment
            rows += [
                [file, span.start - first, span.end - 1 - first, inert(span.name)]
                for span in within(spans, first, stop)
            ]
        rows += [[mark.file, mark.start, mark.end, mark.label] for mark in self._foreign]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            row[not self._names_files :] for row in rows
        )
        # The byte-order mark holds against --encoding, and against a spreadsheet's guess.
        return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _marks(path: Path, content: bytes, several: bool) -> list[Mark]:
    def refuse(problem: str) -> ValueError:
        return ValueError(
            f"{path} cannot take answers: {problem}. Correct it, or name a new file with a "
            "further --label-file."
        )

    try:
        reader = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), strict=True)
        rows = [(reader.line_num, row) for row in reader if any(row)]
    except (UnicodeDecodeError, csv.Error):
        raise refuse("it is not CSV in UTF-8") from None
    if not rows:
        return []
    header, marks = rows[0][1], []
    if header != ["file", *_HEADER] and (several or header != _HEADER):
        raise refuse(f"its header is not {'file,' * several}{','.join(_HEADER)}")
    for line, row in rows[1:]:
        *file, start, end, label = [entry.strip() for entry in row + [""] * (3 - len(row))]
        if len(row) != len(header) or not (start.isdecimal() and end.isdecimal() and label):
            raise refuse(f"line {line} is not two frame numbers and a class")
        marks.append(Mark(line, label, start, end, file="".join(file)))
    ordered = sorted(marks, key=lambda mark: (mark.file, int(mark.start)))
    for one, two in pairwise(ordered):
        if one.file == two.file and int(two.start) <= int(one.end or 0):
            raise refuse(f"lines {one.line} and {two.line} overlap")
    return marks
