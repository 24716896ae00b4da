"""Read times as people write them."""

import re
import warnings
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from trg_torch.readers.text.numbers import to_number

# Some phone apps put a colon before the milliseconds, and pandas puts the days first.
_CLOCK = re.compile(
    r"(?:(\d{1,9}) days?,? )?(?:(\d{1,9}):)?(\d{1,9}):(\d\d?(?:[.,]\d*|:\d{3})?)(?:\s*([ap])m)?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"\s*((?:[A-Za-z]{3,9},? )?(?:\d{1,4}([-/.])\d{1,2}\2\d{1,4}"
    r"|\d{1,2}[ -](?!day)[A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}))[ T_,]*"
)
_ZONE = re.compile(r"\s*(Z|UTC|GMT)?([-+]\d\d:?\d\d)?$")
_BLOCK = 100_000


def to_seconds(text: str, decimal: str | None = None) -> float:
    """A number, [h:]m:s or an ISO date as a number; NaN for anything else, such as 01/02/2024.

    >>> to_seconds("1:02.5"), to_seconds("1,5 s"), to_seconds("1970-01-01 00:01:00")
    (62.5, 1.5, 60.0)
    """
    text = text.strip()
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds, half = clock.groups()
        if half:
            if hours is None:  # 1:30 pm
                hours, minutes, seconds = minutes, seconds[:2], "0"
            hours = int(hours) % 12 + 12 * (half.lower() == "p")
        whole = 86_400 * int(days or 0) + 3600 * int(hours or 0) + 60 * int(minutes)
        return whole + float(re.sub("[,:]", ".", seconds))
    if decimal is None:
        decimal = "," if text.rfind(",") > text.rfind(".") else "."
    if (number := to_number(re.sub(r"\s*s(ec)?$", "", text), decimal)) is not None:
        return number
    try:
        moment = datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_date_or_clock(entry: str) -> bool:
    return bool(_DATE.match(entry) or _CLOCK.match(entry.strip()))


def has_date(entry: str) -> bool:
    return _DATE.match(entry) is not None


def unix_seconds(moments: ArrayLike) -> np.ndarray:
    return (np.asarray(moments) - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def all_to_seconds(times: np.ndarray, decimal: str | None = None) -> np.ndarray:
    """`to_seconds` of a column. Here dates may be in any order, which the whole column shows."""
    try:
        return times.astype(np.float64)
    except ValueError:
        pass
    import pandas as pd

    first = next((entry for entry in times[:_BLOCK] if is_date_or_clock(entry)), "")
    seconds = np.full(len(times), np.nan)
    if re.match(r"\d{4}[-/]\d\d[-/]\d\d|\d\d:\d\d:\d\d", first):
        day = "" if has_date(first) else "1970-01-01 "
        for at in range(0, len(times), _BLOCK):
            entries = np.strings.add(day, times[at : at + _BLOCK]).astype(object)
            moments = pd.to_datetime(entries, format="ISO8601", utc=True, errors="coerce")
            seconds[at : at + _BLOCK] = unix_seconds(moments.tz_localize(None))
    rest = np.flatnonzero(np.isnan(seconds))
    if has_date(first):
        seconds[rest] = _dates_to_seconds(times[rest].tolist())
    else:
        seconds[rest] = [to_seconds(entry, decimal) for entry in times[rest].tolist()]
    return seconds


def _dates_to_seconds(entries: list[str]) -> np.ndarray:
    """Of day first and month first, the order in which the dates lie closest together."""
    import pandas as pd

    matches = [_DATE.match(entry) for entry in entries]
    dates, which = np.unique([match[1] if match else "" for match in matches], return_inverse=True)
    clocks = [_ZONE.sub("", match.string[match.end() :]) if match else "" for match in matches]
    orders = (False, True) if any("/" in date for date in dates) else (True, False)
    readings = []
    for day_first in (False,) if any(re.match(r"\d{4}", date) for date in dates) else orders:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a date that fits one order only
            days = pd.to_datetime(dates, format="mixed", dayfirst=day_first, errors="coerce")
        readings.append(unix_seconds(days)[which])
    midnights = min(readings, key=lambda days: np.nansum(np.abs(np.diff(days))))
    return midnights + np.array([_time_of_day(clock or "0:00") for clock in clocks])


def _time_of_day(text: str) -> float:
    """After a date, 8:30 is half past eight."""
    text = re.sub(r"^(\d\d)([-.])(\d\d)\2", r"\1:\3:", text)  # as in file names
    if re.fullmatch(r"\d\d?:\d\d", text):
        text += ":00"
    return to_seconds(text) if _CLOCK.fullmatch(text) else np.nan
