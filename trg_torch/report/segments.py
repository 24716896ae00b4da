"""Write segments as CSV, as Audacity labels or as a Raven table; each reads back as labels."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np

from trg_torch.readers.intervals import Interval, LabelSet, inert
from trg_torch.readers.labels.clock import RecordingClock
from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.labels.times import LabelTimes
from trg_torch.readers.text.clock import has_date
from trg_torch.readers.text.numbers import any_number
from trg_torch.storage.atomic import replacing

_GAP_PERIODS = 10  # a segment does not reach across a pause of this many steps
_RAVEN_HEADINGS = (
    *("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Low Freq (Hz)"),
    *("High Freq (Hz)", "Annotation", "Confidence"),
)

_OutputRow = Sequence[object]


@dataclass
class _RecordingSegments:
    """One recording's segments, in positions of its own."""

    path: Path
    name: str
    spans: np.ndarray  # (N, 2)
    classes: list[str]
    confidences: list[str]
    times: np.ndarray | None
    seconds: np.ndarray | None
    peaks: np.ndarray | None  # (N,), negative for none


def write_segments(
    path: str | os.PathLike[str],
    starts: np.ndarray,
    ends: np.ndarray,
    classes: np.ndarray,
    confidences: np.ndarray,
    class_names: Sequence[str],
    *,
    times: np.ndarray | None = None,
    time_name: str | None = None,
    seconds: np.ndarray | None = None,
    parts: Sequence[tuple[Path, int]] = (),
    style: Literal["csv", "audacity", "raven"] = "csv",
    peaks: np.ndarray | None = None,
) -> list[Path]:
    """Write one row a segment; return the files, which appear whole or not at all.

    Args:
        path: The file. Audacity and Raven open one sound at a time, so with several parts these
            styles write a file for each, such as segments.monday.txt for segments.txt.
        starts: (N,) each segment's first frame.
        ends: (N,) the frame after its last. A segment that crosses into another part is cut there.
        classes: (N,) class indices; -1 for none.
        confidences: (N,) numbers from 0 to 1.
        class_names: The name of each index.
        times, time_name, seconds, parts: As in `Recording`.
        style: "csv" has start, end, class and confidence, and also start_frame and end_frame where
            the clock cannot tell the frames apart. The other two need `seconds`.
        peaks: (N,) a frame of each segment, or -1, for a further column of the CSV.
    """
    if style not in ("csv", "audacity", "raven"):
        raise ValueError(f"Segments are written as csv, audacity or raven, not {style!r}.")
    if style != "csv" and seconds is None:
        raise ValueError(
            f"{style.title()} needs times in seconds, and the data has none. Write CSV instead."
        )
    _check(starts, ends, classes, confidences, len(class_names), times)
    names, spans = [*map(inert, class_names), ""], np.stack([starts, ends], axis=1).astype(np.int64)
    clock = None if time_name == "file" else times  # the names of images
    paths = [part for part, _ in parts] or [Path(path)]
    borders = [*([first for _, first in parts] or [0]), np.iinfo(np.int64).max]
    pieces = []
    for i, name in enumerate(short_names(paths)):
        rows = slice(borders[i], borders[i + 1])
        within = spans.clip(rows.start, rows.stop) - rows.start
        inside = np.flatnonzero(within[:, 0] < within[:, 1])
        pieces.append(
            _RecordingSegments(
                paths[i],
                name,
                within[inside],
                [names[index] for index in classes[inside].tolist()],
                [f"{confidences[j]:.4f}" if classes[j] >= 0 else "" for j in inside],
                None if clock is None else clock[rows],
                None if seconds is None else seconds[rows],
                None if peaks is None else peaks[inside] - rows.start,
            )
        )

    path = Path(path)
    if style == "csv":
        files = {path: _csv_rows(pieces)}
    else:
        rows_of = _audacity_rows if style == "audacity" else _raven_rows
        files = dict(zip(_paths_for(path, pieces), map(rows_of, pieces), strict=True))
    with ExitStack() as stack:
        for target, table in files.items():
            with stack.enter_context(replacing(target)).open(
                "w", encoding="utf-8", newline=""
            ) as file:
                if style == "csv":
                    csv.writer(file).writerows(table)
                else:
                    file.writelines("\t".join(map(_tab_field, row)) + "\n" for row in table)
    return list(files)


def _check(
    starts: np.ndarray,
    ends: np.ndarray,
    classes: np.ndarray,
    confidences: np.ndarray,
    num_classes: int,
    times: np.ndarray | None,
) -> None:
    shapes = [array.shape for array in (starts, ends, classes, confidences)]
    if starts.ndim != 1 or len(set(shapes)) > 1:
        raise ValueError(f"Starts, ends, classes and confidences must all be (n,), got {shapes}.")
    if ((starts < 0) | (ends <= starts) | (ends > (np.inf if times is None else len(times)))).any():
        raise ValueError("Each segment must lie within the recording and end after its start.")
    if ((classes < -1) | (classes >= num_classes)).any():
        raise ValueError(
            f"A segment's class must be -1 or the index of one of {num_classes} names."
        )


def _csv_rows(parts: list[_RecordingSegments]) -> Iterator[_OutputRow]:
    edges = [_edges(part) for part in parts]
    by_frame = not all(exact for _, exact in edges)
    several = len(parts) > 1
    frame_headings = ["start_frame", "end_frame"] * by_frame
    where = ["start", "end", *["peak"] * (parts[0].peaks is not None)]
    yield [*["file"] * several, *where, "class", "confidence", *frame_headings]
    for part, (places, _) in zip(parts, edges, strict=True):
        if part.peaks is not None:
            places = [
                (*place, _time_at(part, at)) for place, at in zip(places, part.peaks, strict=True)
            ]
        rows = zip(places, part.classes, part.confidences, part.spans.tolist(), strict=True)
        for place, name, confidence, (first, stop) in rows:
            frames = [first, stop - 1] * by_frame
            yield [*[inert(part.name)] * several, *place, name, confidence, *frames]


def _time_at(part: _RecordingSegments, position: int) -> str:
    if position < 0:
        return ""
    return inert(str(position if part.times is None else part.times[position]).strip())


def _edges(part: _RecordingSegments) -> tuple[Sequence[_OutputRow], bool]:
    """Each segment's start and end, and whether these alone give back its frames."""
    if part.times is None or not len(part.spans):
        return part.spans.tolist(), True
    times, clock = part.times, RecordingClock(part.times, part.seconds)
    if clock.disorder is not None:
        return part.spans.tolist(), False

    def shown(position: int) -> str:
        text = str(times[position]).strip()
        with_comma = "," in text and any_number(text) is not None
        return f"{clock.values[position]:.15g}" if with_comma else text

    places = []
    for first, stop in part.spans.tolist():
        earliest, latest, following = first, stop - 1, stop
        if clock.descending:
            earliest, latest, following = stop - 1, first, first - 1
        step = clock.values[following % len(times)] - clock.values[latest]
        if 0 <= following < len(times) and step <= _GAP_PERIODS * clock.period:
            places.append((shown(earliest), shown(following)))
        else:
            places.append(
                (shown(earliest), _later(shown(latest), clock.values[latest], clock.period))
            )
    written = [Interval(0, "", *place) for place in places]
    try:
        exact = np.array_equal(
            LabelTimes(LabelSet(Path()), written, clock, 0).frames("."), part.spans
        )
    except ValueError:
        exact = False
    return [tuple(map(inert, place)) for place in places], exact


def _later(time: str, value: float, step: float) -> str:
    """A time one step on, in the same style if we can write it, and else in ISO's."""
    if re.fullmatch(r"-?\d+", time) and step == round(step):
        return str(int(time) + round(step))
    if any_number(time) is not None:
        return f"{value + step:.15g}"
    if not has_date(time):
        total = round(value + step, 6)
        whole = f"{total // 3600:02.0f}:{total // 60 % 60:02.0f}:{total % 60:09.6f}"
        return whole.rstrip("0").rstrip(".")
    try:
        moment = datetime.fromisoformat(time) + timedelta(seconds=step)
    except ValueError:
        moment = datetime(1970, 1, 1) + timedelta(seconds=value + step)
    return moment.isoformat("T" if "T" in time else " ")


def _timed_rows(part: _RecordingSegments) -> list[tuple[str, str, str, str]]:
    """Start and end in seconds, class and confidence of the segments that have a class."""
    assert part.seconds is not None
    clock = RecordingClock(part.seconds, None)
    rising, spans = clock.values, part.spans
    if clock.descending:
        rising, spans = rising[::-1], len(rising) - spans[:, ::-1]
    # The tools start at 0. A clock that starts near there is kept, so that labels read back.
    if rising[0] > rising[-1] - rising[0] + 3 * clock.period:
        rising = rising - rising[0]
    following = np.append(rising[1:], np.inf)
    paused = following - rising > _GAP_PERIODS * clock.period
    following = np.where(paused, rising + clock.period, following)
    digits = 6 if clock.period > 0.009 else 9
    rows = zip(
        rising[spans[:, 0]], following[spans[:, 1] - 1], part.classes, part.confidences, strict=True
    )
    return [
        (f"{start:.{digits}f}", f"{end:.{digits}f}", name, confidence)
        for start, end, name, confidence in sorted(rows)
        if name
    ]


def _audacity_rows(part: _RecordingSegments) -> Iterator[_OutputRow]:
    return (row[:3] for row in _timed_rows(part))


def _raven_rows(part: _RecordingSegments) -> Iterator[_OutputRow]:
    import soundfile  # only this style needs it

    try:
        top = soundfile.info(part.path).samplerate / 2
    except (soundfile.SoundFileError, TypeError):
        top = 22050.0
    yield _RAVEN_HEADINGS
    for number, (start, end, name, confidence) in enumerate(_timed_rows(part), 1):
        yield number, "Spectrogram 1", 1, start, end, 0.0, top, name, confidence


def _tab_field(value: object) -> str:
    """Neither tool knows quoting, so a field can hold no tab or line break."""
    text = re.sub(r"[\t\r\n]", " ", str(value))
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def _paths_for(path: Path, parts: list[_RecordingSegments]) -> list[Path]:
    if len(parts) == 1:
        return [path]
    names = [Path(part.name).with_suffix("").as_posix() for part in parts]
    if len(set(names)) < len(names):
        names = [part.name for part in parts]
    return [path.with_name(f"{path.stem}.{name.replace('/', '.')}{path.suffix}") for name in names]
