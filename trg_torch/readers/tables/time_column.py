"""Choose the best clock among a table's columns, and read it in seconds."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trg_torch.readers.names import counted, fold, quoted, words
from trg_torch.readers.recording import TEXT, Recording, clock_breaks, rate_of
from trg_torch.readers.tables.behaviour import TIME_WORDS
from trg_torch.readers.tables.columns import TableColumns
from trg_torch.readers.tables.loaded import Entries
from trg_torch.readers.text.clock import (
    DAY,
    EXCEL_1970,
    SECONDS_IN,
    all_to_seconds,
    has_date,
    is_date_or_clock,
)


def best_clock(columns: TableColumns, candidates: list[int]) -> int | None:
    """The one that runs in order, has a known unit and tells the rows apart."""

    def rank(column: int) -> tuple[object, ...]:
        entries = [entry.strip() for entry in columns.entries(column)]
        clock = _TimeColumn(
            pa.array(entries, pa.string()), f"{columns.names[column]} {columns.units[column]}", None
        )
        signs = np.sign(np.diff(clock.values))
        ticks = int(np.nansum(np.abs(signs)))
        orderly = ticks > 0 and abs(np.nansum(signs)) >= 0.5 * ticks
        known = clock.unit is not None and not clock.assumed and ticks > 1
        # People give their labels in the time since the start, rather than in Unix time.
        elapsed = clock.unit is not None and not clock.unix
        distinct = round(len(set(entries)) / max(1, len(entries)), 1)
        return orderly, distinct > 0.5 and elapsed, known, distinct, ticks > 1, -column

    return max(candidates, key=rank) if len(candidates) > 1 else next(iter(candidates), None)


def names_time(name: str) -> bool:
    """Whether a heading says that its numbers are times, though it may give no unit."""
    return bool({"t", "timestamp", *TIME_WORDS} & set(words(name)))


def set_clock(
    recording: Recording, times: Entries, name: str, unit: str = "", decimal: str | None = None
) -> None:
    """Give the recording its times, and the seconds and the breaks that follow from them."""
    recording.times, recording.time_name = times, name
    if isinstance(times, pa.Array):
        if any(time != time.strip() for time in times[:1000].to_pylist()):
            times = pc.utf8_trim_whitespace(times)
        recording.times = _as_numpy(times)
    clock = _TimeColumn(times, f"{name} {unit}", decimal)
    values, known = clock.values, np.isfinite(clock.values)
    if known.sum() < max(1, len(values) / 2):
        return
    if not known.all():
        values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
        rows = counted(int((~known).sum()), "row")
        recording.notes.append(f"{rows} without a readable time are timed by their neighbours.")
    values = _unwrapped(values, clock.periods)
    ups, downs = (
        np.count_nonzero(values[1:] > values[:-1]),
        np.count_nonzero(values[1:] < values[:-1]),
    )
    if abs(ups - downs) < 0.2 * (ups + downs):
        recording.notes.append(f"The rows are not in the order of {quoted(name)}; sort them.")
        return
    if ups < downs:
        recording.notes.append(
            "The rows run newest first. They keep the file's order and its positions."
        )
    if clock.unit is None:
        recording.breaks = clock_breaks(values, least=0)
        recording.stated[0].counts_rows = not names_time(name)
        return
    # A division gives the nearest float to 0.3 from 300 ms, which a product may not.
    recording.seconds = values / round(1 / clock.unit) if clock.unit < 1 else values * clock.unit
    if clock.assumed:
        taken = {1: "seconds", 1e-9: "nanoseconds", DAY: "a spreadsheet's dates"}[clock.unit]
        recording.notes.append(f"Column {quoted(name)} names no unit and is taken as {taken}.")


def _as_numpy(texts: pa.Array) -> np.ndarray:
    """By way of bytes of one width, which is five times as fast as by Python's strings."""
    least, width = (length.as_py() for length in pc.min_max(pc.binary_length(texts)).values())
    if not 0 < width <= 64:
        return np.array(texts.to_pylist(), TEXT)
    even = texts if least == width and not texts.offset else pc.ascii_rpad(texts, width, "\0")
    return np.frombuffer(even.buffers()[2], f"S{width}", len(texts)).astype(TEXT)


def set_frame_numbers(recording: Recording, numbers: np.ndarray) -> None:
    """Keep a column that numbers a video's frames, if it differs from the rows' positions."""
    rising = (
        len(numbers) == len(recording)
        and (np.diff(numbers) >= 0).all()
        and numbers[0] < numbers[-1]
    )
    if rising and not (numbers % 1).any() and (numbers != np.arange(len(numbers))).any():
        recording.stated[0].frame_numbers = numbers
        if recording.seconds is None:
            recording.breaks = clock_breaks(numbers, least=0)


def set_rate(recording: Recording, rate: float) -> None:
    """The user's rate, in place of any that the file has. Skips in its clock keep their share."""
    numbers, times, seconds = recording.stated[0].frame_numbers, recording.times, recording.seconds
    if recording.kind == "audio" or (times is not None and is_date_or_clock(str(times[0]))):
        recording.notes.append(
            "--rate is not used: a sound, dates and times of day keep their own clock."
        )
        return
    if seconds is None and times is not None and recording.kind != "images":
        seconds = all_to_seconds(times)
    recording.layout["given_rate"], recording.seconds = rate, np.arange(len(recording)) / rate
    if numbers is not None:
        recording.seconds = numbers / rate
    elif seconds is not None and (pace := rate_of(seconds, recording.breaks)):
        recording.seconds = (seconds - seconds[0]) * (pace / rate)
    if times is None or recording.kind == "video":
        recording.times, recording.time_name = recording.seconds, "seconds"


class _TimeColumn:
    """A column of times as numbers.

    Attributes:
        unit: The seconds in one of `values`, if known.
        assumed: Whether only the size of the steps speaks for that unit.
        periods: After how much such a clock may wrap around.
    """

    def __init__(self, times: Entries, heading: str, decimal: str | None) -> None:
        self.unit: float | None = None
        self.assumed = self.unix = False
        self.periods: tuple[int, ...] = ()
        top = times[:1000].to_pylist() if isinstance(times, pa.Array) else []
        if first := next(filter(is_date_or_clock, top), ""):
            self.values, self.unit = all_to_seconds(times), 1.0
            self.periods = () if has_date(first) else (3600, DAY // 2, DAY)
            return
        if top and decimal == "," and not any("." in str(t) for t in times[-100:]):
            times = pc.replace_substring(times, ",", ".")
        self.values = all_to_seconds(times, decimal)
        values = self.values[np.isfinite(self.values)]
        if len(values):
            self._find_unit(values, heading)

    def _find_unit(self, values: np.ndarray, heading: str) -> None:
        name = re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))
        stated = [SECONDS_IN[word] for word in name if word in SECONDS_IN]
        size, steps = (
            np.median(values[:: 1 + len(values) // 1000]),
            np.abs(np.diff(values[:100_000])),
        )
        step = np.median(steps[steps > 0]) if steps.any() else 0.0
        whole = bool((values == np.floor(values)).all())
        self.periods = (2**16, 2**24, 2**32) if whole else ()
        # From 2001 to 2100. A phone's nanoseconds since it was switched on can be as many.
        unix = [unit for unit in (1, 1e-3, 1e-6, 1e-9) if 0.98e9 <= size * unit <= 4.1e9]
        since_boot = whole and size > 1e10 and 2e6 <= step <= 5e8 and step % 60_000 != 0
        if stated:
            self.unit, self.unix = stated[-1], bool(unix)
        elif unix and not (since_boot and unix[0] > 1e-9 and step % 1_000_000 != 0):
            self.unit, self.unix = unix[0], True
        elif since_boot:
            self.unit, self.assumed = 1e-9, True
        elif 36_526 < size < 60_000 and ("date" in name or abs(step - round(step, 4)) > 1e-8):
            self.values, self.unit, self.assumed = self.values - EXCEL_1970, DAY, True
        elif 0 < step < 1 and not {"date", "day", "year", "jd", "mjd"} & set(name):
            self.unit, self.assumed = 1.0, True


def _unwrapped(values: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """A clock that passes midnight, or overflows its bits, carries on."""
    steps = np.diff(values)
    if not periods or not steps.any():
        return values
    usual = np.quantile(np.abs(steps[steps != 0]), 0.5, method="lower")
    for period in periods:
        wraps = np.round(-steps / period) * (np.abs(np.abs(steps) - period) <= 10 * usual)
        if wraps.any() and np.ptp(values) <= period and 3 * usual < period:
            return values + period * np.r_[0, np.cumsum(wraps)]
    return values
