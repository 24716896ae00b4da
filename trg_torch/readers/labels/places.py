"""Turn the places that a label file names into frames of the recording."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from trg_torch.readers.labels.clock import RecordingClock
from trg_torch.readers.labels.marks import LabelSet, Mark
from trg_torch.readers.labels.recordings import path_steps, share_out, spellings, stem
from trg_torch.readers.names import quoted
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.numbers import NumberReader, any_number

_LATER_PAGE = re.compile(r"#(?!1$)\d+$")


def locate(
    label_set: LabelSet, recording: Recording, decimal: str | None
) -> tuple[list[Mark], np.ndarray]:
    """This recording's marks, and (N, 2) their first frames and the frames after their last."""
    for mark in label_set.marks:
        if not mark.start or mark.end == "":
            raise label_set.error(
                mark, "the label has no place beside it. Fill in the empty entry."
            )
    parts = _stacks(label_set, recording) or recording.parts or [(Path(), 0)]
    borders = [*(first for _, first in parts), len(recording)]
    if label_set.form == "file" and recording.kind == "images":
        images = _Images(recording, [path for path, _ in parts], borders)
        frames = [images.find(label_set, mark) for mark in label_set.marks]
        return label_set.marks, np.array(frames).reshape(-1, 2)

    times = None if recording.kind == "images" else recording.times
    marks, spans = [], [np.empty((0, 2), np.int64)]
    shares = share_out(label_set, [path for path, _ in parts], recording.notes)
    for part, part_marks in shares.items():
        rows = slice(borders[part], borders[part + 1])
        count = rows.stop - rows.start
        if label_set.form == "file":
            within = np.tile([0, count], (len(part_marks), 1))
        elif label_set.form == "position" or (times is None and label_set.counts_rows):
            within = np.array([_positions(label_set, mark, count) for mark in part_marks])
        elif times is None:
            raise label_set.error(
                part_marks[0],
                "the data has no times. Head the columns position,label or "
                "start_frame,end_frame,label, or name the data's --time-column.",
            )
        else:
            seconds = None if recording.seconds is None else recording.seconds[rows]
            clock = RecordingClock(times[rows], seconds, sound=recording.kind == "audio")
            within = clock.locate(
                label_set, part_marks, _decimal(label_set, part_marks, decimal), recording.notes
            )
        marks += part_marks
        spans.append(within + rows.start)
    return marks, np.concatenate(spans)


def _stacks(label_set: LabelSet, recording: Recording) -> list[tuple[Path, int]]:
    """A folder's files as parts, if the labels give positions within its stacks."""
    if recording.kind != "images" or label_set.form != "position" or len(recording.parts) > 1:
        return []
    assert recording.times is not None
    firsts = [(name, i) for i, name in enumerate(recording.times) if not _LATER_PAGE.search(name)]
    stacks = {path_steps(name[:-2])[-1] for name, _ in firsts if name.endswith("#1")}
    if stacks.isdisjoint(path_steps(file)[-1] for file in {mark.file for mark in label_set.marks}):
        return []
    return [(Path(name.removesuffix("#1")), i) for name, i in firsts]


def _decimal(label_set: LabelSet, marks: list[Mark], given: str | None) -> str | None:
    """The file's decimal mark; refuses a 1,500 that could be either."""
    if label_set.delimiter is None:
        return "."
    entries = [(m.line, entry) for m in marks for entry in (m.start, m.end, m.length) if entry]
    entries = [(line, entry) for line, entry in entries if any_number(entry) is not None]
    numbers = NumberReader(given, label_set.delimiter)
    try:
        numbers.read(
            [entry for _, entry in entries], lambda i: f"{label_set.path}, line {entries[i][0]}"
        )
    except ValueError:
        if given is None:
            raise
        return _decimal(label_set, marks, None)  # the mark that was named is the data's
    return numbers.decimal


def _positions(label_set: LabelSet, mark: Mark, count: int) -> tuple[int, int]:
    def whole(entry: str, most: int) -> int:
        digits = (
            entry if entry.isdecimal() else re.sub(r"[.,]0{1,2}$|[.,\s'](?=\d{3}(\D|$))", "", entry)
        )
        # As numpy.savetxt writes.
        if re.fullmatch(r"\d{1,18}(\.0{4,}|(\.\d+)?[eE]\+?\d\d?)", entry):
            digits = f"{float(entry):.17g}"
        # 2.000 is two thousand, or two to three decimals.
        doubtful = "." in entry and re.fullmatch(r"\d+\.\d{3}", entry)
        if not digits.isdecimal() or len(digits) > 18 or int(digits) > most or doubtful:
            raise label_set.error(
                mark,
                f"{quoted(entry)} is not a position; these are whole numbers from 0 to {most}.",
            )
        return int(digits)

    first = whole(mark.start, count - 1)
    if mark.end is None:
        return first, first + (max(1, whole(mark.length, count - first)) if mark.length else 1)
    included = label_set.form == "position" or label_set.includes_end
    if (end := whole(mark.end, count - included)) < first:
        raise label_set.error(
            mark, f"the span ends at {end}, before its start {first}. Swap the two."
        )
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

    def find(self, label_set: LabelSet, mark: Mark) -> list[int]:
        *folders, name = path_steps(mark.start)
        keys = [(0, re.split(r"[\\/]", mark.start)[-1])]
        keys += [(way, spelling) for way in (1, 2) for spelling in spellings(name)]
        spans = next((self._frames[key] for key in keys if key in self._frames), {})
        if len(spans) > 1:
            spans = {i: span for i, span in spans.items() if [self._folders[i]] == folders[-1:]}
            if len(spans) != 1:
                raise label_set.error(
                    mark, f"several folders have {quoted(name)}. Write folder/image."
                )
        if not spans and name not in self._whole:
            raise label_set.error(
                mark, f"the folder has no image {quoted(mark.start)}. Correct the name."
            )
        return next(iter(spans.values())) if spans else self._whole[name]
