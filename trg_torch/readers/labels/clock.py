"""Find the frames that lie at a label's times."""

import re
from dataclasses import dataclass

import numpy as np

from trg_torch.readers.labels.marks import LabelSet, Mark, is_time, time_value
from trg_torch.readers.names import quoted
from trg_torch.readers.text.clock import all_to_seconds
from trg_torch.readers.text.numbers import any_number, is_missing

_DAY = 86400
_JITTER_PERIODS = 5  # a row that arrives this much late is still in order


@dataclass
class _Reading:
    """One way to take the labels' times: as `spans` (N, 2) on the recording's clock."""

    spans: np.ndarray
    meaning: str


class RecordingClock:
    """One recording's times, which may run newest first.

    Attributes:
        values: (T,) the times as numbers, in the unit of the clock; dates are in seconds.
        period: The usual step between two of them.
        disorder: The first position that is no time or is out of order, if any.
    """

    def __init__(self, times: np.ndarray, seconds: np.ndarray | None, *, sound: bool) -> None:
        self._times, self._is_text = times, any_number(str(times[0])) is None
        self._set(all_to_seconds(times))
        steps = np.diff(self.values)
        self._passes_midnight = False
        if self._is_text and seconds is not None and not ((steps >= 0).all() or (steps <= 0).all()):
            self._passes_midnight = bool(self.values.max() <= _DAY)
            self._set(seconds)
        # An audio frame is timed at its middle, so the sound reaches past the outer frames.
        self._reach = self.period * (2.5 if sound else 1)
        self._per_second = 1.0 if self._is_text else None
        if seconds is not None and self.disorder is None and seconds[-1] != seconds[0]:
            ratio = abs((self.values[-1] - self.values[0]) / (seconds[-1] - seconds[0]))
            self._per_second = float(f"{ratio:.4g}") if ratio > 0 else None

    def _set(self, values: np.ndarray) -> None:
        self.values, self.descending = values, bool(values[-1] < values[0])
        rising = values[::-1] if self.descending else values
        steps = np.diff(np.unique(values[np.isfinite(values)]))
        self.period = float(np.median(steps)) if len(steps) else 0.0
        self._rising = np.fmax.accumulate(rising)
        wrong = ~np.isfinite(rising) | (rising < self._rising - _JITTER_PERIODS * self.period)
        wrong = wrong[::-1] if self.descending else wrong
        self.disorder = int(np.argmax(wrong)) if wrong.any() else None

    def locate(
        self, label_set: LabelSet, marks: list[Mark], decimal: str | None, notes: list[str]
    ) -> np.ndarray:
        """(N, 2): each mark's first frame, and the frame after its last."""
        if self.disorder is not None:
            raise label_set.error(
                marks[0],
                f"the data's time {quoted(self._times[self.disorder])} at position {self.disorder} "
                "goes backwards, or is not a number, h:m:s or a date. Give the labels by position "
                "instead.",
            )
        start, end = self._on_the_clock(label_set, marks, decimal, notes).T
        if self.descending:  # people write such spans either way round
            start, end = np.minimum(start, end), np.maximum(start, end)
        if (end < start).any():
            mark = marks[np.argmax(end < start)]
            ending = mark.end or f"{mark.start} + {mark.length}"
            raise label_set.error(
                mark,
                f"the span ends at {quoted(ending)}, before {quoted(mark.start)}. Swap the two.",
            )
        rising, count = self._rising, len(self._rising)
        # A time stored as 0.29999999999999993 belongs to the span that starts at 0.3.
        slack = max(1e-4 * self.period, 2 * np.spacing(np.abs(rising[[0, -1]]).max()))
        first = np.searchsorted(rising, start - slack)
        stop = np.searchsorted(rising, end + slack if label_set.includes_end else end - slack)
        after, before = np.minimum(first, count - 1), np.maximum(first - 1, 0)
        nearest = np.where(abs(rising[before] - start) <= abs(rising[after] - start), before, after)
        point = (start == end) & (stop <= first)
        spans = np.where(point, [nearest, nearest + 1], [first, stop]).T
        return count - spans[:, ::-1] if self.descending else spans

    def _on_the_clock(
        self, label_set: LabelSet, marks: list[Mark], decimal: str | None, notes: list[str]
    ) -> np.ndarray:
        """The clock's own values win; another reading is taken only if it alone fits."""
        worded = any(any_number(mark.start) is None for mark in marks)
        unit = 1.0 if worded else label_set.unit
        written = self._parse(label_set, marks, decimal, unit)
        spans = written * (unit * self._per_second if unit and self._per_second else 1)
        if self._passes_midnight and worded:
            spans = self._on_the_nearest_day(spans)
        inside = self._inside(spans)
        if inside.all():
            return spans
        readings = self._other_readings(
            label_set, marks, written, unit, none_inside=not inside.any()
        )
        readings = [reading for reading in readings if self._inside(reading.spans).all()]
        if len(readings) == 1:
            notes.append(f"{label_set.path.name}: times are read as {readings[0].meaning}.")
            return readings[0].spans
        mark = marks[np.argmin(inside)]
        if readings:
            raise label_set.error(
                mark,
                f"{quoted(mark.start)} could be {readings[0].meaning} or {readings[1].meaning}. "
                f"Write it like the data's {quoted(self._times[0])}.",
            )
        raise label_set.error(
            mark,
            f"{quoted(mark.start)} lies outside the recording, which runs from {self._times[0]} to "
            f"{self._times[-1]}. Use that unit, or head frame numbers position or start_frame.",
        )

    def _inside(self, spans: np.ndarray) -> np.ndarray:
        low, high = self._rising[0] - self._reach, self._rising[-1] + self._reach
        return (spans.min(axis=1) <= high) & (spans.max(axis=1) >= low)

    def _other_readings(
        self,
        label_set: LabelSet,
        marks: list[Mark],
        written: np.ndarray,
        unit: float | None,
        *,
        none_inside: bool,
    ) -> list[_Reading]:
        if self._per_second is None:
            return []
        first, last = self._rising[0], self._rising[-1]
        scaled, readings = written * (unit or 1) * self._per_second, []
        if none_inside or label_set.exported:
            readings.append(_Reading(first + scaled, "seconds from the recording's start"))
        if unit is None and written.min() > 1e8:
            readings.append(_Reading(scaled, "Unix time in seconds"))
            readings.append(_Reading(scaled / 1000, "Unix time in milliseconds"))
        zoned = re.search(r":.*([+-]\d\d:?\d\d|Z)$", str(self._times[0]))
        clocked = all(":" in mark.start for mark in marks) and written.max() <= _DAY
        if self._is_text and clocked and last - first < _DAY and not (zoned or label_set.exported):
            short = all(re.fullmatch(r"\d\d?:\d\d", mark.start) for mark in marks)
            of_day = self._on_the_nearest_day(written * (60 if short else 1))
            readings.append(_Reading(of_day, "the time of day"))
        return readings

    def _on_the_nearest_day(self, seconds: np.ndarray) -> np.ndarray:
        return seconds + _DAY * np.round((self._rising[[0, -1]].mean() - seconds) / _DAY)

    def _local_dates(self, marks: list[Mark]) -> dict[str, float]:
        """Dates such as 01/02/2024 count only beside the data's own, which show their order."""
        if not self._is_text or is_time(str(self._times[0])):
            return {}
        entries = sorted(
            {entry[:64] for mark in marks for entry in (mark.start, mark.end) if entry}
        )
        seconds = all_to_seconds(
            np.concatenate([self._times, np.array(entries, self._times.dtype)])
        )
        if seconds[0] != self.values[0]:
            return {}
        return dict(zip(entries, seconds[len(self._times) :].tolist(), strict=True))

    def _parse(
        self, label_set: LabelSet, marks: list[Mark], decimal: str | None, unit: float | None
    ) -> np.ndarray:
        """(N, 2) starts and ends, in the file's unit."""
        local: dict[str, float] = {}

        def value(mark: Mark, entry: str) -> float:
            if np.isnan(number := time_value(entry, decimal)):
                local.update({} if local else self._local_dates(marks))
                if not np.isfinite(number := local.get(entry, np.nan)):
                    raise label_set.error(
                        mark, f"{quoted(entry)} is not a time. Write a number, h:m:s or YYYY-MM-DD."
                    )
            return number

        length_scale = 1.0
        if label_set.length_unit is not None:
            length_scale = label_set.length_unit / (unit or 1 / (self._per_second or 1))
        spans = np.empty((len(marks), 2))
        for span, mark in zip(spans, marks, strict=True):
            span[:] = value(mark, mark.start)
            if mark.end is not None:
                span[1] = value(mark, mark.end)
            elif mark.length is not None and not is_missing(mark.length):
                span[1] += value(mark, mark.length) * length_scale
        return spans
