"""Label files with no columns to name: a single column, RTTM and subtitles. None for others."""

import re
from pathlib import Path

from trg_torch.readers.classes import may_be_classes
from trg_torch.readers.intervals import SECONDS, Interval, LabelClock, LabelSet
from trg_torch.readers.labels.headings import read_headings
from trg_torch.readers.names import quoted
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.clock import is_time
from trg_torch.readers.text.rows import ANY_DELIMITER, is_remark

_RTTM = re.compile(r"(SPEAKER|SPKR-INFO)\s+\S.*\s<NA>", re.IGNORECASE)
_CUE = re.compile(r"\s*(\d[\d:.,]{3,20}) *--> *(\d[\d:.,]{3,20})")


def read_column(
    path: Path, lines: list[str], options: ReadOptions, recording: Recording | None
) -> LabelSet | None:
    """Instants, or a class for each epoch or frame in turn; with or without a heading."""
    rows = [(number, line.strip().strip('"')) for number, line in enumerate(lines, 1)]
    rows = [(number, text) for number, text in rows if text and not is_remark([text])]
    first = next((i for i, (_, text) in enumerate(rows[:4]) if is_time(text)), min(1, len(rows)))
    above = [text for _, text in rows[:first] if not ANY_DELIMITER.search(text)]
    # A title may stand above the heading, and a unit below it.
    above, clock_name = [" ".join(above[-2:]), *above[::-1]], recording and recording.time_name
    headings = [h for t in above for h, *_ in read_headings([t], None, clock_name or None).values()]
    heading = next((h for h in headings if h.role.startswith(("time", "start"))), None)
    texts = [text for _, text in rows[first:]]
    # Without a heading, 1,5 may as well be a place and its class.
    if any(ANY_DELIMITER.search(text.replace(",", "") if heading else text) for text in texts):
        return None
    instants = 2 * sum(map(is_time, texts)) > len(texts)
    in_turn = options.label_epoch or len(set(texts)) <= 0.75 * len(texts) or not instants
    if heading is None and texts and in_turn and may_be_classes(texts):
        if not all(len(text) < 40 and not re.match(r"[-+]?\d\S* ", text) for text in texts):
            return None
        titled = first and (instants or headings or len(rows[0][1]) > max(map(len, texts)) + 1)
        (top, _), *_ = rows = rows[first:] if titled else rows
        clock = LabelClock("positions" if recording and len(recording) == len(rows) else "epochs")
        return LabelSet(path, [Interval(n, text, str(n - top), clock=clock) for n, text in rows])
    if heading is None and (first or not instants):
        return None
    clock = LabelClock("numbers" if all(map(str.isdecimal, texts)) else "times")
    clock = LabelClock(heading.counts, heading.unit) if heading else clock
    intervals = [Interval(number, "", text, clock=clock) for number, text in rows[first:]]
    return LabelSet(path, intervals, classless=True, delimiter=";")


def read_rttm(path: Path, lines: list[str]) -> LabelSet | None:
    """SPEAKER file channel onset duration <NA> <NA> name <NA> <NA>."""
    if path.suffix.lower() != ".rttm" and not any(_RTTM.match(line[:999]) for line in lines[:20]):
        return None
    label_set = LabelSet(path, exported=True, delimiter=" ")
    for number, line in enumerate(lines, 1):
        if fields := re.match(r"\s*SPEAKER\s", line, re.IGNORECASE) and line.split():
            # A file's or a speaker's name may hold spaces, though the format forbids it.
            timed = "".join("t" if is_time(field) else "-" for field in fields)
            if (at := timed.find("tt-", 3, len(fields) - 2)) < 0:
                raise ValueError(
                    f"{path}, line {number}: {quoted(line.strip())} is not an RTTM row. Write "
                    "SPEAKER file 1 onset duration <NA> <NA> name <NA> <NA>."
                )
            tail = fields[at + 5 :]
            name = " ".join([fields[at + 4], *(tail[:-2] if tail[-2:] == ["<NA>"] * 2 else [])])
            file = " ".join(fields[1 : at - 1]).replace("<NA>", "")
            turn = Interval(number, name, fields[at], None, fields[at + 1], file, "", SECONDS)
            label_set.intervals.append(turn)
        elif line.strip() and not line.upper().startswith(("SPKR-INFO", ";")):
            label_set.left_out.setdefault("of other types than SPEAKER", []).append(number)
    return label_set


def read_subtitles(path: Path, lines: list[str]) -> LabelSet | None:
    """SubRip and WebVTT. A cue's text is its class."""
    intervals, lines = [], [*map(str.strip, lines), ""]
    for number, line in enumerate(lines, 1):
        if cue := _CUE.match(line):
            text = re.sub(r"<[^<>]*>", "", " ".join(lines[number : lines.index("", number)][:9]))
            start, end = (time.replace(",", ".") for time in cue.groups())
            intervals.append(Interval(number, text, start, end, clock=SECONDS))
    return LabelSet(path, intervals, exported=True) if intervals else None
