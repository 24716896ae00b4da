"""What every reader returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from trg_torch.readers.intervals import LabelSet

Layout = dict[str, Any]
LEARNS = "learns"  # set in the layout of a model that is about to learn from the new data too
TEXT = np.dtypes.StringDType()


class LabelSource(NamedTuple):
    """A label column or file: the `spans` (N, 2) that it marks, and the keys of their classes."""

    name: str
    spans: np.ndarray
    classes: frozenset[str] = frozenset()
    exported: bool = False  # by a labelling tool
    answers: bool = False  # to questions, which say nothing of what lies between them
    failure: str = ""  # why none of its labels could be placed


@dataclass
class Stated:
    """What one file says of itself, besides its frames and its clock."""

    start: float | None = None  # the local date and time at which it began
    duration: float | None = None  # of a sound, in seconds
    sample_rate: float | None = None  # of a sound, as stored
    frame_numbers: np.ndarray | None = None  # of a tracked video, if they are not the positions
    counts_rows: bool = False  # its time column is a counter
    constants: dict[str, str] = field(default_factory=dict)  # columns of one value, such as a tag
    annotations: LabelSet | None = None
    columns: list[str] = field(default_factory=list)
    picked: bool = False  # one of them is the --label-column


@dataclass(eq=False, repr=False)
class Recording:
    """A stream of T frames with its labels.

    Attributes:
        kind: "table", "array", "audio", "video" or "images".
        read: Gives the frames of a slice of positions.
        labels: (T,) int64 indices into `class_names`, -1 where unlabelled.
        layout: Plain values that let `open_recording` read new data in the same way.
        class_names: The classes, as written.
        times: (T,) seconds, the text of the time column, or image names.
        time_name: The heading for `times`.
        notes: One-line remarks on what was detected or left out, for the user to see.
        seconds: (T,) float64 on the recording's clock, if its unit is known.
        parts: Each file's path and its first frame, in order.
        breaks: Rising positions, none of them 0, at which the stream starts anew: at another file
            or after a long gap in the clock.
        read_with_gaps: Like `read`, with NaN for the values that `read` fills in, if there are any.
        sources: Where the labels came from, in order.
        stated: What each file says of itself.
        frames_are_positions: Whether a label file's frame numbers count the rows from 0.
    """

    kind: str
    read: Callable[[slice], np.ndarray]
    labels: torch.Tensor
    layout: Layout
    class_names: list[str] = field(default_factory=list)
    times: np.ndarray | None = None
    time_name: str | None = None
    notes: list[str] = field(default_factory=list)
    seconds: np.ndarray | None = None
    parts: list[tuple[Path, int]] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    read_with_gaps: Callable[[slice], np.ndarray] | None = None
    sources: list[LabelSource] = field(default_factory=list)
    stated: list[Stated] = field(default_factory=lambda: [Stated()])
    frames_are_positions: bool = True

    def __len__(self) -> int:
        return len(self.labels)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the frames themselves, as a reader may be a closure or an open file."""
        readers = {"read": self.read, "read_with_gaps": self.read_with_gaps}
        loaded = {
            name: read(slice(len(self))).__getitem__ for name, read in readers.items() if read
        }
        return vars(self) | loaded

    @property
    def rate(self) -> float | None:
        """Frames a second, if there is a clock."""
        return None if self.seconds is None else rate_of(self.seconds, self.breaks)

    @property
    def failures(self) -> list[str]:
        """For each label file of which nothing could be placed, why."""
        return [source.failure for source in self.sources if source.failure]

    def elapsed(self, start: int, end: int) -> np.ndarray:
        """The seconds since the beginning of the file that has those frames."""
        assert self.seconds is not None
        # A sound's frames are timed at their middles, and its first one is later than 0.
        return np.abs(self.seconds[start:end] - self.seconds[start] * (self.kind != "audio"))

    def part(self, number: int, rows: slice) -> "Recording":
        """The clock of the file that has those rows."""
        times, seconds = (None if a is None else a[rows] for a in (self.times, self.seconds))
        breaks = [at - rows.start for at in self.breaks if rows.start < at < rows.stop]
        stated = self.stated[number : number + 1] or [Stated()]
        own = replace(self, labels=self.labels[rows], breaks=breaks, stated=stated)
        return replace(own, times=times, seconds=seconds)

    def describe(self, first: int, stop: int) -> str:
        """Some frames by their times, their positions and their file."""
        path, start = [(Path(), 0), *(part for part in self.parts if part[1] <= first)][-1]
        rows, clock = sorted({first, stop - 1}), self.seconds if self.times is None else self.times
        text = f"position{'s' * (len(rows) - 1)} {'-'.join(str(row - start) for row in rows)}"
        if clock is not None:
            times = (f"{t:.10g}" if isinstance(t, float) else str(t) for t in clock[rows].tolist())
            text = f"{' to '.join(times)}{' s' * (self.time_name in ('seconds', None))} ({text})"
        return text + f" of {path.name}" * (len(self.parts) > 1)

    def chunks(self, size: int, start: int = 0) -> Iterator[torch.Tensor]:
        """Yield `size` frames at a time from frame `start`; the last chunk may be shorter.

        Vectors come as (n, D), pictures as (n, H, W) or (n, 3, H, W) in [0, 1]. A frame's values
        depend on neither argument.
        """
        if size < 1 or start < 0:
            raise ValueError(f"chunks needs size >= 1 and start >= 0, got {size} and {start}.")
        for first in range(start, len(self), size):
            yield torch.from_numpy(np.ascontiguousarray(self.read(slice(first, first + size))))


def rate_of(seconds: np.ndarray, breaks: Sequence[int]) -> float | None:
    """Frames a second, between the `breaks` and the gaps in the clock."""
    steps = np.diff(seconds)
    if len(steps) > 1 and not len(breaks) and _is_steady(steps):
        return float((len(steps) - 1) / (seconds[-1] - seconds[1]))
    cuts = np.union1d(breaks, clock_breaks(seconds, breaks)).astype(np.int64)
    ticks = np.setdiff1d(np.flatnonzero(steps) + 1, cuts, assume_unique=True)
    stretch = np.searchsorted(cuts, ticks)
    # A coarse clock repeats its values, so frames are counted from one tick to the next.
    within = np.flatnonzero(np.diff(stretch) == 0)
    if len(within):
        frames, timed = np.diff(ticks)[within].sum(), within + 1
    else:
        frames, timed = len(steps) - len(cuts), np.arange(len(ticks))
    elapsed = np.abs(np.bincount(stretch[timed], steps[ticks[timed] - 1])).sum()
    return float(frames / elapsed) if elapsed > 0 else None


def clock_breaks(clock: np.ndarray, known: Sequence[int] = (), least: float = 1.0) -> list[int]:
    """Where a clock is set back, or skips more than ten steps and more than `least`.

    The steps into the positions `known` are not looked at.

    >>> clock_breaks(np.r_[0:20, 100:120, 0:20])
    [20, 40]
    """
    steps = np.diff(clock)
    if not len(steps) or _is_steady(steps):
        return []
    steps[np.array(known, dtype=np.int64) - 1] = 0
    moves = steps[np.abs(steps) > 0]
    if not len(moves):
        return []
    # Not the median, which in a clock that comes in bursts is the step within a burst.
    long = 10 * np.quantile(np.abs(moves), 0.9, method="lower")
    jumps = np.flatnonzero(np.abs(steps) > long)
    stretches = np.searchsorted(known, jumps, side="right")
    rising = np.array([np.sign(part).sum() >= 0 for part in np.split(steps, known)])
    ahead = (steps[jumps] > 0) == rising[stretches]
    gaps = jumps[ahead & (np.abs(steps[jumps]) > least)]
    if len(gaps) > max(10, len(steps) / 50):  # so many are the clock's own rhythm
        gaps = gaps[:0]
    return (np.union1d(gaps, jumps[~ahead]) + 1).tolist()


def _is_steady(steps: np.ndarray) -> bool:
    return bool(0 < steps.max() <= 10 * steps.min())


def unlabelled(count: int) -> torch.Tensor:
    return torch.full((count,), -1, dtype=torch.int64, device="cpu")


def require_family(family: str, layout: Layout | None, source: object) -> None:
    """Refuse data whose frames are not of the sort that the model was trained on."""
    if layout is None:
        return
    if "frame_size" in layout:
        trained = "pictures"
    else:
        trained = "audio" if layout["kind"] == "audio" else "vectors"
    if family != trained:
        examples = {
            "pictures": "pictures (a video, a folder of images or an array of images)",
            "audio": "audio",
            "vectors": "rows of numbers (a table or a 2-D array)",
        }
        raise ValueError(
            f"{source} holds {examples[family]}, but {origin(layout)} {examples[trained]}. "
            "Give data of that kind, or train a model on this file."
        )


def origin(layout: Layout) -> str:
    """Words for where a layout comes from: a model, or the first of several files."""
    return f"{layout['first_file']} has" if "first_file" in layout else "the model was trained on"
