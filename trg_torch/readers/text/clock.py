"""Read times as people write them."""

import re
from datetime import UTC, datetime

import numpy as np

from trg_torch.readers.text.numbers import to_number

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d*)?)(?:\s*([ap])m)?", re.IGNORECASE)


def to_seconds(text: str, decimal: str | None = None) -> float:
    """A number, [h:]m:s or an ISO date as a number; NaN for anything else, such as 01/02/2024.

    >>> to_seconds("1:02.5"), to_seconds("1,5 s"), to_seconds("1970-01-01 00:01:00")
    (62.5, 1.5, 60.0)
    """
    text = text.strip()
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds, half = clock.groups()
        if half:
            if hours is None:  # 1:30 pm
                hours, minutes, seconds = minutes, seconds[:2], "0"
            hours = int(hours) % 12 + 12 * (half.lower() == "p")
        return 3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
    if decimal is None:
        decimal = "," if text.rfind(",") > text.rfind(".") else "."
    if (number := to_number(re.sub(r"\s*s(ec)?$", "", text), decimal)) is not None:
        return number
    try:
        moment = datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def all_to_seconds(times: np.ndarray) -> np.ndarray:
    try:
        return times.astype(np.float64)
    except ValueError:
        return np.fromiter(map(to_seconds, times), np.float64, len(times))
