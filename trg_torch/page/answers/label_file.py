"""The ordinary label file that holds the answers."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from trg_torch.page.answers.spans import Span, joined, within
from trg_torch.readers.folders import require_file
from trg_torch.readers.intervals import Interval, LabelClock, LabelSet, as_typed, inert
from trg_torch.readers.labels.label_file import is_from_the_page
from trg_torch.readers.labels.places import locate
from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording

_HEADERS = {
    "frames": ["start_frame", "end_frame", "label"],
    "positions": ["start_position", "end_position", "label"],
}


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
        self._foreign: list[Interval] = []

    def decode(self, content: bytes) -> list[Span]:
        rows = _marks(self.path, content, len(self._names) > 1)
        label_set = LabelSet(self.path, list(rows), ours=is_from_the_page(self.path))
        places = locate(label_set, self._recording, ReadOptions())
        located_lines = {row.line for row in label_set.intervals}
        self._foreign = [row for row in rows if row.line not in located_lines]
        self._names_files |= any(row.recording for row in rows)
        spans = joined(
            Span(start, end, as_typed(row.label))
            for row, (start, end) in zip(label_set.intervals, places.tolist(), strict=True)
        )
        if any(one.end > two.start for one, two in pairwise(spans)):
            raise ValueError(f"{self.path} has rows that overlap. Correct them.")
        return spans

    def is_ambiguous(self, content: bytes) -> bool:
        """Whether a history beside the file would change what its frames mean."""
        return not self._recording.frames_are_positions and b"start_frame" in content[:40]

    def encode(self, spans: Sequence[Span]) -> bytes:
        # Where a label's frames would be read as something else, the header rules that out.
        counts = "frames" if self._recording.frames_are_positions else "positions"
        rows: list[Sequence[object]] = [["file", *_HEADERS[counts]]]
        for name, (first, stop) in zip(self._names, pairwise(self._borders), strict=True):
            file = inert(f"./{name}" if name.startswith("#") else name)  # no comment
            rows += [
                [file, span.start - first, span.end - 1 - first, inert(span.name)]
                for span in within(spans, first, stop)
            ]
        rows += [[mark.recording, mark.start, mark.end, mark.label] for mark in self._foreign]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            row[not self._names_files :] for row in rows
        )
        # The byte-order mark holds against --encoding, and against a spreadsheet's guess.
        return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _marks(path: Path, content: bytes, several: bool) -> list[Interval]:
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
    named = header[:1] == ["file"]
    counts = next((key for key, usual in _HEADERS.items() if header[named:] == usual), None)
    if counts is None or (several and not named):
        raise refuse(f"its header is not {'file,' * several}{','.join(_HEADERS['frames'])}")
    for line, row in rows[1:]:
        *file, start, end, label = [entry.strip() for entry in row + [""] * (3 - len(row))]
        if len(row) != len(header) or not (start.isdecimal() and end.isdecimal() and label):
            raise refuse(f"line {line} is not two frame numbers and a class")
        marks.append(Interval(line, label, start, end, None, "".join(file), "", LabelClock(counts)))
    ordered = sorted(marks, key=lambda mark: (mark.recording, int(mark.start)))
    for one, two in pairwise(ordered):
        if one.recording == two.recording and int(two.start) <= int(one.end or 0):
            raise refuse(f"lines {one.line} and {two.line} overlap")
    return marks
