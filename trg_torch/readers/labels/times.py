"""Tell what the times of some labels mean on a recording's clock."""

import re

import numpy as np
import pyarrow as pa

from trg_torch.readers.intervals import Interval, LabelSet
from trg_torch.readers.labels.clock import RecordingClock
from trg_torch.readers.names import quoted
from trg_torch.readers.text.clock import (
    DAY,
    EXCEL_1970,
    digit_dates,
    has_date,
    local_dates,
    to_seconds,
    zone_of,
)
from trg_torch.readers.text.numbers import NumberReader, any_number, is_missing

_OWN, _OF_DAY = "the data's own", "the time of day"
_ELAPSED = "seconds from the recording's start"
_TIMECODE = re.compile(r"(\d{1,2}:\d\d):(\d\d)[:;](\d\d)")
_UNDATED = 473_472_000  # EDF files that withhold their date all begin on 1 January 1985
_Readings = dict[str, np.ndarray]  # seconds on the recording's clock, by their meaning


class LabelTimes:
    """Intervals that share a clock, beside that of a recording that `began` at so many seconds."""

    def __init__(
        self, label_set: LabelSet, intervals: list[Interval], data: RecordingClock, began: float
    ) -> None:
        self._set, self._intervals, self._clock = label_set, intervals, intervals[0].clock
        self._data, self._began = data, began
        self._entries = [entry for i in intervals for entry in (i.start, i.end or i.start)]

    def frames(self, decimal: str | None, rate: float | None = None) -> np.ndarray:
        """(N, 2): each one's first frame, and the frame after its last."""
        data, clock = self._data, self._clock
        if data.disorder is not None:
            raise self._error(
                0,
                f"has no place, as the data's time {quoted(data.times[data.disorder])} at position "
                f"{data.disorder} goes backwards, or is not a number, h:m:s or a date. Give the "
                "labels by position instead.",
            )
        decimal = self._decimal(decimal)
        for at, entry in enumerate(self._entries):
            if timecode := _TIMECODE.fullmatch(entry):
                if not (rate := clock.rate or rate):
                    raise self._error(at // 2, "is a timecode. Give its rate as --label-rate.")
                seconds = int(timecode[2]) + int(timecode[3]) / rate
                self._entries[at] = f"{timecode[1]}:{seconds:.6f}"
        lengths = ["0" if is_missing(i.length or "") else str(i.length) for i in self._intervals]
        values = np.array([to_seconds(entry, decimal) for entry in self._entries + lengths])
        written, lasting = np.split(values, [len(self._entries)])
        worded = any(any_number(entry) is None for entry in self._entries[::2])
        unit = 1.0 if worded else clock.unit
        readings = self._as_dates(written) or self._as_numbers(written, unit)
        if np.isnan(first := np.r_[next(iter(readings.values())), lasting]).any():
            at = int(np.argmax(np.isnan(first)))
            raise self._set.error(
                self._intervals[at // 2 if at < len(written) else at - len(written)],
                f"{quoted((self._entries + lengths)[at])} is not a time. Write a number, h:m:s or "
                "YYYY-MM-DD.",
            )
        lasting *= clock.length_unit or unit or np.ptp(data.in_seconds(np.arange(2.0)))
        added = np.outer(lasting, [0, 1]) + clock.offset
        spans = self._choose({how: at.reshape(-1, 2) + added for how, at in readings.items()})
        # Beside rows that run newest first, people write spans either way round.
        if not data.descending and (backwards := spans[:, 1] < spans[:, 0]).any():
            raise self._error(np.argmax(backwards), "is later than the span's end. Swap the two.")
        return data.frames(spans, includes_end=clock.includes_end)

    def _decimal(self, given: str | None) -> str | None:
        """The file's decimal mark; refuses a 1,500 that could be either."""
        if self._set.delimiter is None:
            return "."
        found = [(i.line, e) for i in self._intervals for e in (i.start, i.end, i.length) if e]
        found = [(line, entry) for line, entry in found if any_number(entry) is not None]
        numbers, entries = NumberReader(given, self._set.delimiter), [e for _, e in found]
        try:
            numbers.read(
                pa.array(entries, "string"), lambda i: f"{self._set.path}, line {found[i][0]}"
            )
        except ValueError:
            if given is None:
                raise
            return self._decimal(None)  # the mark that was named is the data's
        return numbers.decimal

    def _error(self, index: int | np.intp, problem: str) -> ValueError:
        interval = self._intervals[index]
        return self._set.error(interval, f"{quoted(interval.start)} {problem}")

    def _as_numbers(self, written: np.ndarray, unit: float | None) -> _Readings:
        data, clock, seconds = self._data, self._clock, written * (unit or 1)
        lag = 0.0 if clock.start is None or data.start is None else clock.start - data.start
        if lag and min(clock.start or 0, data.start or 0) < _UNDATED:
            lag = (lag + DAY / 2) % DAY - DAY / 2
        elapsed = {_ELAPSED: self._began + seconds + lag}
        if clock.counts == "elapsed":
            return elapsed
        short = all(re.fullmatch(r"\d\d?:\d\d", entry) for entry in self._entries)
        of_day = {_OF_DAY: data.of_day(seconds * (60 if short else 1))}
        if clock.counts == "time-of-day":
            if data.start is None:
                raise self._error(0, "needs the data's start, such as --label-offset 21:30:00.")
            return of_day
        own = seconds if unit else data.in_seconds(written)
        readings = {_OWN: data.of_day(seconds) if data.passes_midnight and unit else own}
        strays = not data.inside(readings[_OWN].reshape(-1, 2)).any()
        if data.has_unit and (self._set.exported or strays):
            readings |= elapsed
        if unit is None and written.min() > 1e8:
            readings["Unix time in seconds"] = seconds
            readings["Unix time in milliseconds"] = seconds / 1000
            readings["dates"] = data.of_local(digit_dates(written))
        if unit is None and data.is_text and 36_526 < written.min() < 60_000:
            local = ((written - EXCEL_1970) * DAY).round(1)
            readings["a spreadsheet's dates"] = data.of_local(local)
        clocked = all(":" in entry for entry in self._entries) and written.max() <= DAY
        knows_day = data.start is not None and np.ptp(data.ends) < DAY
        return readings | of_day if clocked and knows_day and not self._set.exported else readings

    def _as_dates(self, written: np.ndarray) -> _Readings:
        data, readings = self._data, {}
        dated = np.flatnonzero(list(map(has_date, self._entries)))
        entries = [self._entries[i][:64] for i in dated]
        zones = np.array([zone_of(entry) for entry in entries], float)
        if entries and data.start is None and data.ends[1] < 1e8:
            problem = "is a date, and the data has none. Give the date and time of its start as"
            raise self._error(dated[0] // 2, f"{problem} --label-offset.")
        if entries and data.start is None and np.isnan(zones).any():
            self._set.notes.append("dates without a zone are taken as UTC; see --label-offset.")
        elif data.start is not None and data.zone is None:
            if np.nan_to_num(zones).any():
                self._set.notes.append("the data names no zone, and is taken to be in the labels'.")
            zones[:] = np.nan
        orders = local_dates(entries) if entries else {}
        if data.start is not None and data.start + data.ends[0] < _UNDATED and not data.is_text:
            orders = {order: data.of_day(at % DAY) + data.start for order, at in orders.items()}
        # The data's own dates may show the order of day and month.
        ends = local_dates(data.times[[0, -1]].tolist()) if orders and data.is_text else {}
        own = [order for order, days in ends.items() if (days == data.values[[0, -1]]).all()]
        for order in sorted(orders, key=lambda order: [order] != own):
            is_own, local = len(orders) == 1 or [order] == own, orders[order]
            seconds = readings[_OWN if is_own else f"dates with the {order} first"] = written.copy()
            seconds[dated] = np.where(np.isnan(zones), data.of_local(local), local - zones)
        return readings

    def _choose(self, readings: _Readings) -> np.ndarray:
        """The clock's own values win; another reading is taken only if it alone fits."""
        data, clock = self._data, self._clock
        inside = {meaning: data.inside(spans) for meaning, spans in readings.items()}
        first = next(iter(readings))
        forward = {m: data.descending or np.diff(at).min() >= 0 for m, at in readings.items()}
        best = max(readings, key=lambda meaning: (forward[meaning], inside[meaning].sum()))
        fitting = [meaning for meaning in readings if forward[meaning] and inside[meaning].all()]
        rivals = [m for m in fitting if not np.allclose(readings[m], readings[best], rtol=0)]
        if rivals and (best != _OWN or (_OF_DAY in rivals and not data.is_text)):
            flags = "Say which with --label-unit elapsed or --label-unit time-of-day"
            mend = flags if _OF_DAY in rivals else "Write dates as YYYY-MM-DD"
            one = _ELAPSED if best == _OWN else best
            raise self._error(0, f"could be {one} or {rivals[0]}. {mend}.")
        # One stray shows a wrong unit, unless the unit is stated.
        if not inside[best].all() and (clock.guessed or not clock.unit):
            raise self._error(
                np.argmin(inside[best]),
                f"lies outside the recording, which runs from {data.times[0]} to {data.times[-1]}. "
                "Correct it, say what the labels count with --label-unit (ms, frames...), or "
                "where their clock starts with --label-offset.",
            )
        if best != first or best.startswith("dates"):
            self._set.notes.append(f"times are read as {best}.")
        elif _ELAPSED in rivals and self._began > 3 * np.ptp(data.ends) / len(data.times):
            self._set.notes.append(
                f"times are read on the data's clock, which starts at {data.times[0]}; "
                "--label-unit elapsed counts them from its first row."
            )
        return readings[best]
