"""Label files without a header: Audacity's labels, ELAN's tab export and their like.

A row is [file or tier...] start end [duration] label [file].
"""

import re
from collections.abc import Iterable
from itertools import dropwhile, zip_longest
from pathlib import Path

from trg_torch.readers.classes import may_be_classes
from trg_torch.readers.intervals import Interval, LabelClock, LabelSet
from trg_torch.readers.suffixes import AUDIO_SUFFIXES, VIDEO_SUFFIXES
from trg_torch.readers.text.clock import is_time, to_seconds
from trg_torch.readers.text.rows import DELIMITERS, Row, is_remark, split_rows

_FILE_SUFFIXES = (*AUDIO_SUFFIXES, *VIDEO_SUFFIXES, ".eaf", ".csv")
_AUDACITY = re.compile(r"-?\d+[.,]\d+\t-?\d+[.,]\d+(\t[^\t]*)?\s*$")
_TIMECODE = re.compile(r"\d+:\d\d:\d\d[:;]\d\d")


def is_audacity(lines: list[str]) -> bool:
    return bool(_AUDACITY.match(next((line for line in lines if line.strip()), "")))


def read_headerless(path: Path, lines: list[str]) -> LabelSet | None:
    """The labels, or None if the rows do not show which columns are times."""
    for delimiter in DELIMITERS:
        rows = split_rows(path, lines, delimiter, lenient=True)
        # Audacity follows a label with its frequencies, in a row that starts with a backslash.
        rows = [row for row in rows if row[1][0] != "\\" and not is_remark(row[1])]
        rows = list(dropwhile(lambda row: sum(map(bool, row[1])) == 1, rows))  # titles
        if rows and (label_set := _read(path, rows, delimiter)):
            return label_set
    return None


def _read(path: Path, rows: list[Row], delimiter: str) -> LabelSet | None:
    sample = [fields for _, fields in rows[:50]]
    columns = list(zip_longest(*sample, fillvalue=""))[:100]
    styles = [_column_style(column) for column in columns] + [None] * 20
    first = next((i for i, style in enumerate(styles) if style), None)
    if first is None or not any(map(_style, sample[0][first:])):
        return None
    # ELAN can write each time in several styles, side by side.
    step = 1
    while first and step < 4 and styles[first + step] and _repeats(sample, first, first + step):
        step += 1
    step += step > 1 and styles[first + step] == "timecode"
    is_span = styles[end := first + step] is not None
    label = end + step * is_span
    if first and is_span and _mostly(_is_duration(fields, first, step) for fields in sample):
        label += step
    named = [i for i, column in enumerate(columns) if any(column)]
    files = [i for i in named if _mostly(c.lower().endswith(_FILE_SUFFIXES) for c in columns[i])]
    tiers = [i for i in named if i < first and i not in files]
    elan = delimiter == "\t" and 0 in tiers and (first > 1 or label > first + 2)
    whole = all(_style(field) == "whole" for fields in sample for field in fields[first:label:step])
    # A number where the label should be is one time too many, unless only files follow it.
    more_times = styles[label] not in (None, "whole") and (first or len(columns) > 3)
    more_text = styles[label] and any(i > label and i not in files for i in named)
    if more_times or more_text or (first and not is_span) or (tiers and delimiter == " "):
        return None
    clock = LabelClock(unit=1e-3 if elan and whole else 1.0, guessed=True)
    if whole and not elan:  # TIMIT's files count samples
        clock = LabelClock("samples" if path.suffix.lower() in (".phn", ".wrd") else "numbers")
    elif elan or re.fullmatch(r"[-\d]+[.,]\d{6}", sample[0][first]):  # as Audacity writes
        clock = clock._replace(guessed=whole)
    exported = delimiter == "\t" or first > 0
    label_set = LabelSet(
        path, [], exported, delimiter in ",;|" and not exported, classless=True, delimiter=delimiter
    )
    for line, fields in rows:
        fields = fields + [""] * (max(len(columns), label + 1) - len(fields))
        # Between spaces, the text runs to the end of the line.
        text = " ".join(fields[label:]).strip() if delimiter == " " else fields[label]
        file, tier = (fields[indices[0]] if indices else "" for indices in (files, tiers))
        stop = fields[end] if is_span else None
        label_set.intervals.append(
            Interval(line, text, fields[first], stop, None, file, tier, clock)
        )
    if not may_be_classes([interval.label for interval in label_set.intervals]):
        label_set.intervals = [interval._replace(label="") for interval in label_set.intervals]
    return label_set


def _mostly(truths: Iterable[bool]) -> bool:
    votes = list(truths)
    return 2 * sum(votes) >= len(votes)


def _column_style(fields: Iterable[str]) -> str | None:
    """That of most fields, so that one bad field is an error and does not shift the columns."""
    styles = list(map(_style, fields))
    timed = [style for style in styles if style]
    return max(timed, key=timed.count) if _mostly(map(bool, styles)) else None


def _repeats(sample: list[list[str]], first: int, other: int) -> bool:
    """Whether a column has the first one's times in another style."""

    def agree(a: str, b: str) -> bool:
        seconds = [to_seconds(c) / (1000 if _style(c) == "whole" else 1) for c in (a, b)]
        return _style(a) != _style(b) and abs(seconds[0] - seconds[1]) < 0.011

    return _mostly(len(fields) > other and agree(fields[first], fields[other]) for fields in sample)


def _style(field: str) -> str | None:
    if _TIMECODE.fullmatch(field):
        return "timecode"
    if not is_time(field):
        return None
    return "clock" if ":" in field else "whole" if field.isdigit() else "decimal"


def _is_duration(fields: list[str], first: int, step: int) -> bool:
    """Whether a third time follows, which is the difference of the two before it."""
    if len(fields) <= first + 3 * step:
        return False
    start, end, length = (to_seconds(fields[first + i * step]) for i in range(3))
    return abs(end - start - length) < 0.0025
