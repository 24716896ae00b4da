"""Fill in what a source does not state of its clock, from the flags and from the data."""

import re

import numpy as np

from trg_torch.readers.intervals import Interval, LabelClock, LabelSet
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.clock import SECONDS_IN, local_dates, to_seconds

_NAME_THE_UNIT = "--label-unit s, ms, frames or samples"


class LabelFlags:
    """
    Attributes:
        data_start: The local time at which the data began, if --label-offset gives that.
    """

    def __init__(self, options: ReadOptions, label_set: LabelSet) -> None:
        self._set, self.decimal = label_set, options.decimal
        self._unit, self.rate = options.label_unit, options.label_rate
        text = re.sub(r"^(?=\d\d?:\d\d:[\d.]+$)", "1970-01-02 ", str(options.label_offset))
        start = next(iter(local_dates([text]).values()))[0] if ":" in text else 0
        self.data_start = float(start) if start > 0 else None
        self._offset = 0 if self.data_start else _seconds("--label-offset", options.label_offset)
        self._epoch = abs(_seconds("--label-epoch", options.label_epoch))

    def complete(self, clock: LabelClock, group: list[Interval], part: Recording) -> LabelClock:
        """A clock that counts "positions", "frames", "epochs", "files" or some kind of time."""
        if clock.counts == "rows":  # on the data's time column, if it has one
            timed = part.times is not None and part.kind != "images"
            clock = clock._replace(counts="times" if timed else "positions")
        elif clock.counts == "positions" or (self._set.ours and clock.counts == "frames"):
            clock = LabelClock("positions", includes_end=True)
        if self._set.ours and (self._unit or self.rate or self._offset):
            self._set.notes.append("has the form of our outputs, which the --label flags leave be.")
        if self._set.ours or clock.counts in ("positions", "files"):
            return clock._replace(first=0)
        points = all(interval.end is None and interval.length is None for interval in group)
        clock = self._assumed(self._as_flagged(clock), group, part, points=points)
        offset = clock.offset + self._offset

        if clock.counts == "epochs":
            if not self._epoch:
                raise self._refusal(
                    "has a class for each epoch. Give their length, such as --label-epoch 30s"
                )
            self._set.notes.append(f"epochs are counted from {clock.first}.")
            return clock._replace(rate=1 / self._epoch, offset=offset, includes_end=True)
        rate = clock.rate or self.rate or part.stated[0].sample_rate
        if clock.counts == "samples" and rate:
            clock = LabelClock("elapsed", 1 / rate)
        elif clock.counts in ("samples", "frames", "index", "positions"):
            if not (rate := self.rate or (part.rate if offset else None)) and offset:
                raise self._refusal("counts frames, so --label-offset needs the data's --rate")
            counts = "frames" if rate or clock.counts == "frames" else "positions"
            return LabelClock(counts, rate=rate, offset=offset, includes_end=True)
        if self._epoch and points:  # each opens an epoch
            group[:] = [interval._replace(length="1") for interval in group]
            clock = clock._replace(length_unit=self._epoch)
        return clock._replace(offset=offset)

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(f"{self._set.path} {problem}.")

    def _as_flagged(self, clock: LabelClock) -> LabelClock:
        unit, bare = self._unit, clock.counts in ("numbers", "index")
        unstated = bare or (clock.counts == "times" and (clock.unit is None or clock.guessed))
        if unit in ("elapsed", "time-of-day") and clock.counts in ("times", "numbers"):
            return clock._replace(counts=str(unit), unit=clock.unit or 1.0)
        if unit and (unstated or (unit, clock.counts) == ("positions", "frames")):
            return LabelClock("times" if unit in SECONDS_IN else unit, SECONDS_IN.get(unit))
        if (self._epoch and bare) or (self.rate and unstated):
            return LabelClock("epochs" if self._epoch and bare else "samples", first=clock.first)
        if unit and SECONDS_IN.get(unit, unit) not in (clock.unit, clock.counts):
            self._set.notes.append("states what it counts, so --label-unit is not used for it.")
        return clock

    def _assumed(
        self, clock: LabelClock, group: list[Interval], part: Recording, *, points: bool
    ) -> LabelClock:
        """Say what is assumed of numbers that could count several things, or refuse them."""
        notes, starts = self._set.notes, [interval.start for interval in group]
        if clock.counts == "numbers":
            untimed = part.seconds is None and (part.times is None or part.kind == "images")
            if points and untimed and self._set.delimiter == ";":  # a single column
                return LabelClock("positions")
            if points or part.seconds is None or part.time_name not in ("seconds", None):
                raise self._refusal(
                    "has no header, and whole numbers, which could be times or frames. Say which "
                    f"with {_NAME_THE_UNIT}"
                )
            notes.append(f"whole numbers are taken as seconds; else give {_NAME_THE_UNIT}.")
            return LabelClock(unit=1.0, guessed=True)
        in_turn = any(starts == [str(i + first) for i in range(len(group))] for first in (0, 1))
        if clock.counts == "index" and points and in_turn and 1 < len(group) < len(part) / 2:
            mend = "If each is an epoch, give its length, such as --label-epoch 30s"
            if len(group) < len(part) / 100:
                raise self._refusal(
                    f"only numbers its {len(group):,} rows, and the data has {len(part):,}. "
                    f"{mend}; if a frame, --label-unit positions"
                )
            notes.append(f"its rows are taken as frames. {mend}.")
        steps = np.diff([to_seconds(start) for start in starts[:100]])
        evenly = len(steps) > 3 and not np.ptp(steps) and 2 * len(group) <= len(part)
        if clock.counts == "times" and points and evenly and not self._epoch:
            notes.append("each row labels one frame. If it opens an epoch, add --label-epoch 30s.")
        if clock.counts == "frames" and clock.guessed and not self.rate:
            pace = f", at {rate:.4g} a second" if (rate := part.rate) else ""
            notes.append(
                f"frames are taken as the data's own{pace}. Label Studio counts 24 a second unless "
                "its frameRate was set; then give --label-rate 24."
            )
        return clock


def _seconds(flag: str, value: object) -> float:
    match = re.fullmatch(r"([-+]?\d{0,12}\.?\d+) ?([a-z]*)", str(value or 0).strip())
    if match is None or (match[2] or "s") not in SECONDS_IN:
        raise ValueError(f"{flag} takes a time such as 30s or 1.5min, not {value!r}.")
    return float(match[1]) * SECONDS_IN[match[2] or "s"]
