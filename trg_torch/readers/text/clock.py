"""Read times as people write them."""

import math
import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from trg_torch.readers.text.numbers import as_floats, to_number

DAY, EXCEL_1970 = 86_400, 25_569
SECONDS_IN = {
    **dict.fromkeys(("s", "ss", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), 3600.0),
    "days": float(DAY),
}
# Some phone apps put a colon before the milliseconds, and pandas puts the days first.
_CLOCK = re.compile(
    r"(?:(\d{1,9}) days?,? )?(?:(\d{1,9}):)?(\d{1,9}):(\d\d?(?:[.,]\d*|:\d{3})?)(?:\s*([ap])m)?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"\s*((?:[A-Za-z]{3,9},? )?(?:\d{1,4}([-/.])\d{1,2}\2\d{1,4}"
    r"|\d{1,2}[ -](?!day)[A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}))[ T_,]*"
)
_ZONE = re.compile(r"(?<=\d)\s*(Z|UTC|GMT)?(?:([-+]\d\d):?(\d\d)|(\+\d\d))?$")


def to_seconds(text: str, decimal: str | None = None) -> float:
    """A number, [h:]m:s or an ISO date as a number; NaN for anything else, such as 01/02/2024.

    >>> to_seconds("1:02.5"), to_seconds("1,5 s"), to_seconds("1970-01-01 00:01:00")
    (62.5, 1.5, 60.0)
    """
    text = text.strip()
    if len(text) > 64 or not any(map(str.isdigit, text)):
        return math.nan
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds, half = clock.groups()
        if half:
            if hours is None:  # 1:30 pm
                hours, minutes, seconds = minutes, seconds[:2], "0"
            hours = int(hours) % 12 + 12 * (half.lower() == "p")
        whole = DAY * int(days or 0) + 3600 * int(hours or 0) + 60 * int(minutes)
        return whole + float(re.sub("[,:]", ".", seconds))
    if decimal is None:
        decimal = "," if text.rfind(",") > text.rfind(".") else "."
    if (number := to_number(re.sub(r"\s*s(ec)?$", "", text), decimal)) is not None:
        return number if abs(number) < 1e30 else math.nan
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.replace("/", "-"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return math.nan


def is_time(entry: str) -> bool:
    return has_date(entry) or not math.isnan(to_seconds(entry))


def is_date_or_clock(entry: str) -> bool:
    return bool(_DATE.match(entry) or _CLOCK.match(entry.strip()))


def has_date(entry: str) -> bool:
    return _DATE.match(entry) is not None


def zone_of(entry: str) -> float | None:
    """The seconds east of UTC, if a date names its zone.

    >>> zone_of("2024-03-01 08:00-03:30"), zone_of("2024-03-01T08:00Z"), zone_of("2024-03-01")
    (-12600.0, 0.0, None)
    """
    date = _DATE.match(entry)
    if not (date and (zone := _ZONE.search(entry.rstrip(), date.end())) and zone[0]):
        return None
    hours = zone[2] or zone[4] or "0"
    return math.copysign(abs(int(hours)) * 3600 + int(zone[3] or 0) * 60, float(hours))


def unix_seconds(moments: ArrayLike) -> np.ndarray:
    return (np.asarray(moments) - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def all_to_seconds(times: np.ndarray | pa.Array, decimal: str | None = None) -> np.ndarray:
    """`to_seconds` of a column. Here dates may be in any order, which the whole column shows."""
    if isinstance(times, np.ndarray) and times.dtype.kind not in "OTU":
        return digit_dates(times.astype(np.float64))
    texts = pa.array(times.tolist(), pa.string()) if isinstance(times, np.ndarray) else times
    if (numbers := as_floats(texts)) is not None:
        return digit_dates(numbers)
    first = next(filter(is_date_or_clock, texts[:1000].to_pylist()), "")
    dated = texts if has_date(first) else pc.binary_join_element_wise("1970-01-01", texts, " ")
    if re.match(r"\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d", first):
        with suppress(pa.ArrowInvalid):
            kind = pa.timestamp("ns", None if zone_of(first) is None else "UTC")
            return unix_seconds(dated.cast(kind).to_numpy(zero_copy_only=False))
    entries = texts.to_pylist()
    if not has_date(first):
        return np.array([to_seconds(entry, decimal) for entry in entries])
    zones = [zone_of(entry) or 0 for entry in entries] if first[:4].isdigit() else 0
    return next(iter(local_dates(entries).values())) - zones


def local_dates(entries: list[str]) -> dict[str, np.ndarray]:
    """The dates without their zones, with "day" or "month" first: each order that they allow.

    The order in which they lie closest together comes first.
    """
    import pandas as pd

    matches = [_DATE.match(entry) for entry in entries]
    dates, which = np.unique([match[1] if match else "" for match in matches], return_inverse=True)
    clocks = (_ZONE.sub("", m.string[m.end() :].rstrip()) if m else "" for m in matches)
    of_day = np.array([_time_of_day(clock or "0:00") for clock in clocks])
    pairs = [
        m.groups() for date in dates if (m := re.search(r"\b(\d\d?)[-/.](\d\d?)[-/.]\d", date))
    ]
    days, months = np.array(pairs or [(0, 0)], int).max(axis=0)
    orders = ["month", "day"] if any("/" in date for date in dates) else ["day", "month"]
    orders = ["day"] if days > 12 else ["month"] if months > 12 or not pairs else orders
    readings = {}
    for order in orders:
        with warnings.catch_warnings(action="ignore"):  # of a date that fits one order only
            read = pd.to_datetime(dates, format="mixed", dayfirst=order == "day", errors="coerce")
        readings[order] = unix_seconds(read)[which] + of_day
    return dict(sorted(readings.items(), key=lambda item: np.nansum(np.abs(np.diff(item[1])))))


def _time_of_day(text: str) -> float:
    """After a date, 8:30 is half past eight."""
    text = re.sub(r"^(\d\d)([-.]?)(\d\d)\2(?=\d\d)", r"\1:\3:", text)  # as in file names
    text += ":00" * bool(re.fullmatch(r"\d\d?:\d\d", text))
    return to_seconds(text) if _CLOCK.fullmatch(text) else np.nan


def digit_dates(values: np.ndarray) -> np.ndarray:
    """Numbers such as 20240301083000 in seconds, and others as they are."""
    if len(values) and values.min() > 1.97e13 and values.max() < 2.1e13 and not (values % 1).any():
        texts = pa.array(values.astype(np.int64)).cast(pa.string())
        with suppress(pa.ArrowInvalid):
            return unix_seconds(pc.strptime(texts, "%Y%m%d%H%M%S", "s"))
    return values
