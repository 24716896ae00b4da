"""Places in a recording, in the words of its own clock."""

from __future__ import annotations

import re
from bisect import bisect_right
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from trg_torch.readers.recording import Recording
from trg_torch.readers.text.clock import has_date, is_date_or_clock

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_ROUND = [digit * 10.0**power for power in range(-9, 13) for digit in (1, 2, 5)]
_ROUND_SECONDS = [
    *(step for step in _ROUND if step <= 10),
    *(30, *(_MINUTE * n for n in (1, 2, 5, 10, 15, 30)), *(_HOUR * n for n in (1, 2, 3, 6, 12))),
    *(_DAY * step for step in _ROUND if step >= 1),
]
_UNIX_TIMES = 0.98e9, 4.1e9  # from 2001 to 2100
_LONGEST_TEXT = 40


class Clock:
    """Dates where the file has them, else h:mm:ss, else its time column or the position."""

    def __init__(self, recording: Recording) -> None:
        self._times, self._seconds = recording.times, recording.seconds
        self._bounds = [0, *recording.breaks, len(recording)]
        self.rate = recording.rate
        self.name = "frame" if self._times is None else recording.time_name or "time"
        self._dated = self._of_day = False
        self._decimals = int(np.clip(np.ceil(np.log10(self.rate or 1) - 1e-3), 0, 6))
        if self._seconds is None:
            return
        first = "" if self._times is None else str(self._times[0]).strip()
        unix = _UNIX_TIMES[0] < self._seconds.min() and self._seconds.max() < _UNIX_TIMES[1]
        self._dated = has_date(first) or bool(unix)
        self._of_day = is_date_or_clock(first) and first.count(":") > 1
        self.name = "time (UTC)" if unix and not is_date_or_clock(first) else "time"
        if re.match(r"\d{4}", first) and (zone := re.search(r":.*([+-])(\d\d):?(\d\d)$", first)):
            east = int(zone[2]) * _HOUR + int(zone[3]) * _MINUTE
            self._seconds = self._seconds + (east if zone[1] == "+" else -east)

    def text(self, position: int) -> str:
        if self._seconds is not None:
            return self._written(self._seconds[position], self._decimals, with_date=True)
        if self._times is None:
            return f"{position:,}"
        value = self._times[position]
        return f"{value:.12g}" if isinstance(value, float) else str(value)[-_LONGEST_TEXT:]

    def ticks(self, start: int, end: int, most: int) -> list[tuple[float, str]]:
        """About `most` round times, each with its place. A frame's middle is its position + 0.5."""
        apart, ticks = (end - start) / most, []
        if self._seconds is None:
            step = int(next(step for step in _ROUND if step >= max(1, apart)))
            return [(at + 0.5, self.text(at)) for at in range(-(-start // step) * step, end, step)]
        low, high = bisect_right(self._bounds, start) - 1, bisect_right(self._bounds, end - 1) + 1
        for first, stop in pairwise(self._bounds[low:high]):
            first, stop = max(first, start), min(stop, end)
            if stop - first >= apart / 2:
                ticks += self._ticks_within(self._seconds, first, stop, apart)
        return ticks

    def _ticks_within(
        self, seconds: np.ndarray, first: int, stop: int, apart: float
    ) -> list[tuple[float, str]]:
        positions = np.unique(np.linspace(first, stop - 1, 1024).astype(np.int64))
        if seconds[stop - 1] < seconds[first]:  # newest first
            positions = positions[::-1]
        times, where = np.unique(np.maximum.accumulate(seconds[positions]), return_index=True)
        if len(times) < 2:
            return [(first + 0.5, self.text(first))]
        least = max(np.ptp(times) * max(1, apart) / (stop - first - 1), np.diff(times).min()) * 0.99
        step = next((step for step in _ROUND_SECONDS if step >= least), least)
        values = step * np.arange(np.ceil(times[0] / step), np.floor(times[-1] / step) + 1)
        places = np.interp(values, times, positions[where]) + 0.5
        decimals = max(0, int(np.ceil(-np.log10(step) - 1e-6)))
        ticks = []
        for number, (place, value) in enumerate(zip(places.tolist(), values.tolist(), strict=True)):
            new_day = number == 0 or value // _DAY != values[number - 1] // _DAY
            text = self._written(value, decimals, with_date=new_day)
            if self._dated and step >= _MINUTE:
                text = text[:10] if step >= _DAY else text[:-3]
            ticks.append((place, text))
        return sorted(ticks)

    def _written(self, seconds: float, decimals: int, *, with_date: bool) -> str:
        whole, part = divmod(round(float(seconds) * 10**decimals), 10**decimals)
        if self._dated:
            moment = datetime(1970, 1, 1) + timedelta(seconds=whole)
            text = moment.isoformat(" ") if with_date else moment.time().isoformat()
        elif seconds < 0 and whole < 0:
            return "−" + self._written(-seconds, decimals, with_date=False)
        else:
            hours, minutes = divmod(whole // _MINUTE, 60)
            text = f"{hours}:{minutes:02}" if hours or self._of_day else str(minutes)
            text += f":{whole % _MINUTE:02}"
        return text + f".{part:0{decimals}}" * (decimals > 0)
