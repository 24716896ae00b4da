"""The numbers that people report: each class's time and bouts, in each recording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trg_torch.checks.lengths import Length, in_frames, seconds_in
from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.recording import rate_of
from trg_torch.report.outputs import Places
from trg_torch.report.tables import write_table
from trg_torch.timeline.conventions import period_numbers
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import runs

_UNSURE = 0.9


class _File(NamedTuple):
    name: str
    classes: np.ndarray
    bounds: np.ndarray
    elapsed: np.ndarray  # (T,) since its first frame, in seconds or else in frames
    rate: float | None


def summarise(
    labelling: Labelling, names: Sequence[str], places: Places, time_bin: Length | None = None
) -> list[dict[str, Any]]:
    """A row for each file, bin and class. A bout counts, whole, in the bin in which it begins.

    Times are in seconds if every file has a clock, and else in frames.
    """
    files, rows = list(_files(labelling, places)), []
    if not all(file.rate for file in files):
        files = [file._replace(elapsed=np.arange(len(file.classes)), rate=None) for file in files]
    for file in files:
        unit, period = ("seconds", 1 / file.rate) if file.rate else ("frames", 1)
        starts, ends = runs(file.classes, file.bounds)
        for opening, first, last in _bins(file, time_bin):
            sizes = np.bincount(file.classes[first:last] + 1, minlength=len(names) + 1)[1:]
            within = slice(*np.searchsorted(starts, [first, last]))
            for label, name in enumerate(names):
                bouts = np.flatnonzero(file.classes[starts[within]] == label) + within.start
                lengths = (ends[bouts] - starts[bouts]) * period
                row: dict[str, Any] = {"file": file.name} | (
                    {f"bin_start_{unit}": opening} if time_bin else {}
                )
                row |= {
                    "class": name,
                    unit: sizes[label] * period,
                    "share": sizes[label] / (last - first),
                    "bouts": len(bouts),
                    f"median_bout_{unit}": np.median(lengths) if len(bouts) else None,
                    "bouts_per_hour": file.rate and 3600 * file.rate * len(bouts) / (last - first),
                    f"first_onset_{unit}": file.elapsed[starts[bouts]].min()
                    if len(bouts)
                    else None,
                }
                rows.append(row)
    return rows


def by_doubt(labelling: Labelling, places: Places) -> list[dict[str, Any]]:
    """A row for each file, first the one that most needs a look.

    Its doubt is a mean over the classes that were found in it, so that a rare one counts.
    """
    doubts, rows = labelling.details.get("doubt", 1 - labelling.confidence), []
    for name, frames in _frames_of(places, len(doubts)):
        classes = labelling.classes[frames] + 1
        sizes = np.bincount(classes)
        doubt = np.mean(np.bincount(classes, doubts[frames])[sizes > 0] / sizes[sizes > 0])
        unsure = np.mean(labelling.confidence[frames] < _UNSURE)
        rows.append({"file": name, "doubt": float(doubt), "unsure_share": float(unsure)})
    return sorted(rows, key=lambda row: -row["doubt"])


def write_summaries(
    folder: Path,
    labelling: Labelling,
    names: Sequence[str],
    places: Places,
    time_bin: Length | None,
) -> None:
    """summary.csv; summary_by_time.csv for a `time_bin`; and review.csv for several files."""
    write_table(folder / "summary.csv", summarise(labelling, names, places))
    if time_bin is not None:
        write_table(folder / "summary_by_time.csv", summarise(labelling, names, places, time_bin))
    if len(places.parts) > 1:
        write_table(folder / "review.csv", by_doubt(labelling, places))


def print_review(labelling: Labelling, places: Places, most: int = 5) -> None:
    if len(places.parts) > 1 and labelling.classes.max() >= 0:
        worst = (
            f"{row['file']} ({row['doubt']:.2f})" for row in by_doubt(labelling, places)[:most]
        )
        print(f"Most in need of a look, with their doubt: {', '.join(worst)}.")


def _frames_of(places: Places, length: int) -> Iterator[tuple[str, slice]]:
    firsts = [first for _, first in places.parts]
    names = short_names([path for path, _ in places.parts])
    return zip(names, map(slice, firsts, [*firsts[1:], length]), strict=True)


def _files(labelling: Labelling, places: Places) -> Iterator[_File]:
    for name, frames in _frames_of(places, len(labelling.classes)):
        bounds = np.unique(labelling.bounds.clip(frames.start, frames.stop)) - frames.start
        classes = labelling.classes[frames]
        if places.seconds is None:
            yield _File(name, classes, bounds, np.arange(len(classes)), None)
        else:
            seconds = places.seconds[frames]
            rate = rate_of(seconds, bounds[1:-1].tolist())
            yield _File(name, classes, bounds, np.abs(seconds - seconds[0]), rate)


def _bins(file: _File, length: Length | None) -> Iterator[tuple[float, int, int]]:
    """Each one's time, its first frame and the one after its last."""
    if length is None:
        return iter([(0, 0, len(file.classes))])
    frames, seconds = in_frames("--summary-bin", length, file.rate), seconds_in(length)
    if seconds is None:
        starts = np.arange(0, len(file.classes), frames)
        openings = file.elapsed[starts]
    else:
        numbers = period_numbers(file.elapsed, seconds, frames)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        openings = numbers[starts] * seconds
    return zip(openings.tolist(), starts.tolist(), [*starts[1:], len(file.classes)], strict=True)
