"""Turn the places that a label file names into frames of the recording."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from trg_torch.readers.labels.clock import Clock
from trg_torch.readers.labels.marks import LabelSet, Mark
from trg_torch.readers.labels.recordings import path_steps, share_out, spellings, stem
from trg_torch.readers.names import quoted
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.numbers import NumberReader, any_number

_LATER_PAGE = re.compile(r"#(?!1$)\d+$")


def locate(
    found: LabelSet, recording: Recording, decimal: str | None
) -> tuple[list[Mark], np.ndarray]:
    """This recording's marks, and (N, 2) their first frames and the frames after their last."""
    for mark in found.marks:
        if not mark.start or mark.end == "":
            raise found.error(mark, "the label has no place beside it. Fill in the empty cell.")
    parts = _stacks(found, recording) or recording.parts or [(Path(), 0)]
    borders = [*(first for _, first in parts), len(recording)]
    if found.form == "file" and recording.kind == "images":
        images = _Images(recording, [path for path, _ in parts], borders)
        return found.marks, np.array([images.find(found, m) for m in found.marks]).reshape(-1, 2)

    times = None if recording.kind == "images" else recording.times
    marks, spans = [], [np.empty((0, 2), np.int64)]
    for part, own in share_out(found, [path for path, _ in parts], recording.notes).items():
        rows = slice(borders[part], borders[part + 1])
        count = rows.stop - rows.start
        if found.form == "file":
            within = np.tile([0, count], (len(own), 1))
        elif found.form == "position" or (times is None and found.counts_rows):
            within = np.array([_positions(found, mark, count) for mark in own])
        elif times is None:
            raise found.error(
                own[0],
                "the data has no times. Head the columns position,label or "
                "start_frame,end_frame,label, or name the data's --time-column.",
            )
        else:
            seconds = None if recording.seconds is None else recording.seconds[rows]
            clock = Clock(times[rows], seconds, sound=recording.kind == "audio")
            within = clock.locate(found, own, _decimal(found, own, decimal), recording.notes)
        marks += own
        spans.append(within + rows.start)
    return marks, np.concatenate(spans)


def _stacks(found: LabelSet, recording: Recording) -> list[tuple[Path, int]]:
    """A folder's files as parts, if the labels give positions within its stacks."""
    if recording.kind != "images" or found.form != "position" or len(recording.parts) > 1:
        return []
    assert recording.times is not None
    firsts = [(name, i) for i, name in enumerate(recording.times) if not _LATER_PAGE.search(name)]
    stacks = {path_steps(name[:-2])[-1] for name, _ in firsts if name.endswith("#1")}
    if stacks.isdisjoint(path_steps(file)[-1] for file in {mark.file for mark in found.marks}):
        return []
    return [(Path(name.removesuffix("#1")), i) for name, i in firsts]


def _decimal(found: LabelSet, marks: list[Mark], given: str | None) -> str | None:
    """The file's decimal mark; refuses a 1,500 that could be either."""
    if found.delimiter is None:
        return "."
    cells = [(m.line, cell) for m in marks for cell in (m.start, m.end, m.length) if cell]
    cells = [(line, cell) for line, cell in cells if any_number(cell) is not None]
    numbers = NumberReader(given, found.delimiter)
    try:
        numbers.read([cell for _, cell in cells], lambda i: f"{found.path}, line {cells[i][0]}")
    except ValueError:
        if given is None:
            raise
        return _decimal(found, marks, None)  # the mark that was named is the data's
    return numbers.decimal


def _positions(found: LabelSet, mark: Mark, count: int) -> tuple[int, int]:
    def whole(cell: str, most: int) -> int:
        digits = (
            cell if cell.isdecimal() else re.sub(r"[.,]0{1,2}$|[.,\s'](?=\d{3}(\D|$))", "", cell)
        )
        if re.fullmatch(r"\d{1,18}(\.0{4,}|(\.\d+)?[eE]\+?\d\d?)", cell):  # as numpy.savetxt writes
            digits = f"{float(cell):.17g}"
        # 2.000 is two thousand, or two to three decimals.
        doubtful = "." in cell and re.fullmatch(r"\d+\.\d{3}", cell)
        if not digits.isdecimal() or len(digits) > 18 or int(digits) > most or doubtful:
            raise found.error(
                mark, f"{quoted(cell)} is not a position; these are whole numbers from 0 to {most}."
            )
        return int(digits)

    first = whole(mark.start, count - 1)
    if mark.end is None:
        return first, first + (max(1, whole(mark.length, count - first)) if mark.length else 1)
    included = found.form == "position" or found.includes_end
    if (end := whole(mark.end, count - included)) < first:
        raise found.error(mark, f"the span ends at {end}, before its start {first}. Swap the two.")
    return first, end + included


class _Images:
    """The frames of each image, by its name."""

    def __init__(self, recording: Recording, folders: list[Path], borders: list[int]) -> None:
        assert recording.times is not None
        self._folders = [path_steps(str(folder.resolve()))[-1] for folder in folders]
        self._whole = {name: borders[i : i + 2] for i, name in enumerate(self._folders)}
        self._frames: dict[tuple[int, str], dict[int, list[int]]] = defaultdict(dict)
        parts = np.searchsorted(borders, np.arange(len(recording)), "right") - 1
        for position, (name, part) in enumerate(zip(recording.times, parts.tolist(), strict=True)):
            folded = path_steps(name)[-1]
            file = re.sub(r"#\d+$", "", folded)  # a page of a stack
            for key in ((0, name), (1, folded), (1, file), (2, stem(file))):
                span = self._frames[key].setdefault(part, [position, position + 1])
                if span[1] == position and file != folded:
                    span[1] += 1

    def find(self, found: LabelSet, mark: Mark) -> list[int]:
        *folders, name = path_steps(mark.start)
        keys = [(0, re.split(r"[\\/]", mark.start)[-1])]
        keys += [(way, spelling) for way in (1, 2) for spelling in spellings(name)]
        spans = next((self._frames[key] for key in keys if key in self._frames), {})
        if len(spans) > 1:
            spans = {i: span for i, span in spans.items() if [self._folders[i]] == folders[-1:]}
            if len(spans) != 1:
                raise found.error(mark, f"several folders have {quoted(name)}. Write folder/image.")
        if not spans and name not in self._whole:
            raise found.error(
                mark, f"the folder has no image {quoted(mark.start)}. Correct the name."
            )
        return next(iter(spans.values())) if spans else self._whole[name]
