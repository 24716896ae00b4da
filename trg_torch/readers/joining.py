"""Join several recordings into one, end to end."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import torch

from trg_torch.readers.names import counted, listed
from trg_torch.readers.recording import TEXT, Recording
from trg_torch.readers.storage import DiskArray, in_blocks

_Read = Callable[[slice], np.ndarray]
_MOST_NOTES = 30


def join(paths: list[Path], parts: list[Recording]) -> Recording:
    """The parts must have frames of one shape. Each keeps its own clock."""
    starts = [0, *accumulate(map(len, parts))]
    if len(parts) == 1:
        return replace(parts[0], parts=[(paths[0], 0)])
    breaks = [
        start + at
        for start, part in zip(starts, parts, strict=False)
        for at in (0, *part.breaks)
        if start + at
    ]
    joined = Recording(
        parts[0].kind,
        end_to_end([part.read for part in parts], starts),
        torch.cat([part.labels for part in parts]),
        parts[0].layout,
        notes=_notes(paths, parts),
        parts=list(zip(paths, starts, strict=False)),
        breaks=breaks,
        stated=[part.stated[0] for part in parts],
    )
    if any(part.read_with_gaps for part in parts):
        joined.read_with_gaps = end_to_end([p.read_with_gaps or p.read for p in parts], starts)
    _join_clocks(joined, paths, parts)
    return joined


class SharedStore:
    """Moves recordings into one temporary file, since a process may open only so many."""

    def __init__(self) -> None:
        self._frames: DiskArray | None = None

    def take(self, part: Recording) -> None:
        part.read = self._copy(part.read, len(part))
        if part.read_with_gaps is not None:
            part.read_with_gaps = self._copy(part.read_with_gaps, len(part))

    def _copy(self, read: _Read, count: int) -> _Read:
        first = read(slice(1))
        # Frames of another precision start a file of their own.
        if self._frames is None or self._frames.dtype != first.dtype:
            self._frames = DiskArray.empty(first.dtype, first.shape[1:])
        frames, stored = self._frames, range(len(self._frames), len(self._frames) + count)
        for block in in_blocks(read, count, first.size):
            frames.append(block)
        return lambda rows: frames[stored[rows].start : stored[rows].stop : stored[rows].step]


def end_to_end(readers: list[_Read], starts: list[int]) -> _Read:
    """One reader for several. `starts` has the first position of each, and then their end."""
    empty = np.concatenate([read(slice(1)) for read in readers])[:0]

    def read(rows: slice) -> np.ndarray:
        first, stop, step = rows.indices(starts[-1])
        pieces, part = [empty], bisect_right(starts, first) - 1
        while first < stop:
            pieces.append(readers[part](slice(first - starts[part], stop - starts[part], step)))
            first += len(pieces[-1]) * step
            part = bisect_right(starts, first) - 1
        return np.concatenate(pieces)

    return read


def join_clocks(
    parts: Sequence[Any], lengths: Sequence[int]
) -> tuple[np.ndarray | None, str | None, np.ndarray | None]:
    """The `times`, `time_name` and `seconds` of several files, which each have those three.

    A file without a clock gets empty times, and seconds are kept only if all have them.
    """
    times, name = None, next((part.time_name for part in parts if part.times is not None), None)
    if name is not None:
        each = [
            np.full(length, "", TEXT) if part.times is None else part.times
            for part, length in zip(parts, lengths, strict=True)
        ]
        if any(part_times.dtype == TEXT for part_times in each):
            each = [part_times.astype(TEXT) for part_times in each]
        times = np.concatenate(each)
    seconds = [part.seconds for part in parts if part.seconds is not None]
    return times, name, np.concatenate(seconds) if len(seconds) == len(parts) else None


def _join_clocks(joined: Recording, paths: list[Path], parts: list[Recording]) -> None:
    joined.times, joined.time_name, joined.seconds = join_clocks(parts, list(map(len, parts)))
    if joined.seconds is None and any(part.seconds is not None for part in parts):
        lacking = [path.name for path, p in zip(paths, parts, strict=True) if p.seconds is None]
        joined.notes.append(f"There is no clock in seconds in {listed(lacking)}.")
    rates = sorted(
        (rate, str(path)) for path, p in zip(paths, parts, strict=True) if (rate := p.rate)
    )
    if rates and rates[-1][0] > 1.2 * rates[0][0]:
        joined.notes.append(
            f"The rates differ, from {rates[0][0]:.4g} Hz in {rates[0][1]} to {rates[-1][0]:.4g} "
            f"Hz in {rates[-1][1]}, and nothing is resampled."
        )


def _notes(paths: list[Path], parts: list[Recording]) -> list[str]:
    """Each note once, with its files unless it holds for all."""
    sources: dict[str, list[str]] = {}
    for path, part in zip(paths, parts, strict=True):
        for note in part.notes:
            sources.setdefault(note, []).append(path.name)
    notes = [
        note if len(names) == len(parts) or names[0] in note else f"{listed(names, 3)}: {note}"
        for note, names in sources.items()
    ]
    if len(notes) > _MOST_NOTES:
        rest = counted(len(notes) - _MOST_NOTES, "more note")
        notes[_MOST_NOTES:] = [f"{rest} on single files; open a file alone to see its own."]
    return notes
