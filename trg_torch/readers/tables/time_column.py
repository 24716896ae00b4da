"""Choose the best clock among a table's columns, and read it in seconds."""

import re

import numpy as np

from trg_torch.readers.names import counted, fold, quoted
from trg_torch.readers.recording import TEXT, Recording, clock_breaks
from trg_torch.readers.tables.columns import TableColumns
from trg_torch.readers.text.clock import all_to_seconds, has_date, is_date_or_clock, unix_seconds

_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
    "days": 86_400.0,
}
_DAY = 86_400
_EXCEL_1970 = 25_569


def best_clock(columns: TableColumns, candidates: list[int]) -> int | None:
    """The one that runs in order, has a known unit and tells the rows apart."""

    def rank(column: int) -> tuple[object, ...]:
        entries = np.array([entry.strip() for entry in columns.entries(column)], dtype=TEXT)
        clock = _TimeColumn(entries, f"{columns.names[column]} {columns.units[column]}", None)
        signs = np.sign(np.diff(clock.values))
        ticks = int(np.nansum(np.abs(signs)))
        orderly = ticks > 0 and abs(np.nansum(signs)) >= 0.5 * ticks
        known = clock.unit is not None and not clock.assumed and ticks > 1
        # People give their labels in the time since the start, rather than in Unix time.
        elapsed = clock.unit is not None and not clock.unix
        distinct = round(len(set(entries.tolist())) / max(1, len(entries)), 1)
        return orderly, distinct > 0.5 and elapsed, known, distinct, ticks > 1, -column

    return max(candidates, key=rank) if len(candidates) > 1 else next(iter(candidates), None)


def set_clock(
    recording: Recording, times: np.ndarray, name: str, unit: str = "", decimal: str | None = None
) -> None:
    """Give the recording its times, and the seconds and the breaks that follow from them."""
    recording.times, recording.time_name = times, name
    clock = _TimeColumn(times, f"{name} {unit}", decimal)
    values, known = clock.values, np.isfinite(clock.values)
    if known.sum() < max(1, len(values) / 2):
        return
    if not known.all():
        values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
        rows = counted(int((~known).sum()), "row")
        recording.notes.append(f"{rows} without a readable time are timed by their neighbours.")
    values = _unwrapped(values, clock.periods)
    signs = np.sign(np.diff(values))
    if abs(signs.sum()) < 0.2 * np.abs(signs).sum():
        recording.notes.append(f"The rows are not in the order of {quoted(name)}; sort them.")
        return
    if signs.sum() < 0:
        recording.notes.append(
            "The rows run newest first. They keep the file's order and its positions."
        )
    if clock.unit is None:
        recording.breaks = clock_breaks(values, least=0)
        return
    # A division gives the nearest float to 0.3 from 300 ms, which a product may not.
    recording.seconds = values / round(1 / clock.unit) if clock.unit < 1 else values * clock.unit
    if clock.assumed:
        taken = {1: "seconds", 1e-9: "nanoseconds", _DAY: "a spreadsheet's dates"}[clock.unit]
        recording.notes.append(f"Column {quoted(name)} names no unit and is taken as {taken}.")


class _TimeColumn:
    """A column of times as numbers.

    Attributes:
        unit: The seconds in one of `values`, if known.
        assumed: Whether only the size of the steps speaks for that unit.
        periods: After how much such a clock may wrap around.
    """

    def __init__(self, times: np.ndarray, heading: str, decimal: str | None) -> None:
        self.unit: float | None = None
        self.assumed = self.unix = False
        self.periods: tuple[int, ...] = ()
        first = next(filter(is_date_or_clock, times[:1000]), "") if times.dtype == TEXT else ""
        if first:
            self.values, self.unit = all_to_seconds(times), 1.0
            self.periods = () if has_date(first) else (3600, _DAY // 2, _DAY)
            return
        if times.dtype == TEXT and decimal == "," and not any("." in t for t in times[-100:]):
            times = np.strings.replace(times, ",", ".")
        self.values = all_to_seconds(times, decimal)
        values = self.values[np.isfinite(self.values)]
        if len(values):
            self._find_unit(values, heading)

    def _find_unit(self, values: np.ndarray, heading: str) -> None:
        name = re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))
        stated = [_UNITS[word] for word in name if word in _UNITS]
        size, steps = np.median(values), np.abs(np.diff(values))
        step = np.median(steps[steps > 0]) if steps.any() else 0.0
        whole = not (values % 1).any()
        self.periods = (2**16, 2**24, 2**32) if whole else ()
        # From 2001 to 2100. A phone's nanoseconds since it was switched on can be as many.
        unix = [unit for unit in (1, 1e-3, 1e-6, 1e-9) if 0.98e9 <= size * unit <= 4.1e9]
        since_boot = whole and size > 1e10 and 2e6 <= step <= 5e8 and step % 60_000 != 0
        if whole and (dates := _digit_dates(self.values, size)) is not None:
            self.values, self.unit, self.periods = dates, 1.0, ()
        elif stated:
            self.unit, self.unix = stated[-1], bool(unix)
        elif unix and not (since_boot and unix[0] > 1e-9 and step % 1_000_000 != 0):
            self.unit, self.unix = unix[0], True
        elif since_boot:
            self.unit, self.assumed = 1e-9, True
        elif 36_526 < size < 60_000 and ("date" in name or abs(step - round(step, 4)) > 1e-8):
            self.values, self.unit, self.assumed = self.values - _EXCEL_1970, _DAY, True
        elif 0 < step < 1 and not {"date", "day", "year", "jd", "mjd"} & set(name):
            self.unit, self.assumed = 1.0, True


def _digit_dates(values: np.ndarray, size: float) -> np.ndarray | None:
    """Seconds from numbers such as 20240301083000."""
    if not 1.97e13 < size < 2.1e13 or not np.isfinite(values).all():
        return None
    import pandas as pd

    moments = pd.to_datetime(
        values.astype(np.int64).astype(str), format="%Y%m%d%H%M%S", errors="coerce"
    )
    return None if moments.isna().any() else unix_seconds(moments)


def _unwrapped(values: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """A clock that passes midnight, or overflows its bits, carries on."""
    steps = np.diff(values)
    if not steps.any():
        return values
    usual = np.quantile(np.abs(steps[steps != 0]), 0.5, method="lower")
    for period in periods:
        wraps = np.round(-steps / period) * (np.abs(np.abs(steps) - period) <= 10 * usual)
        if wraps.any() and np.ptp(values) <= period and 3 * usual < period:
            return values + period * np.r_[0, np.cumsum(wraps)]
    return values
