"""A recording's clock: the frames that lie at given times, and what its local time is."""

import numpy as np

from trg_torch.readers.text.clock import DAY, all_to_seconds, has_date, zone_of
from trg_torch.readers.text.numbers import any_number

_JITTER_PERIODS = 5  # a row that arrives this much late is still in order


class RecordingClock:
    """One recording's times, which may run newest first. Without a unit, they count as seconds.

    Attributes:
        values: (T,) the times as numbers, in the unit of the clock; dates are in seconds.
        period: The usual step between two of them.
        disorder: The first position that is no time or is out of order, if any.
        ends: The earliest and the latest time, in seconds.
        start: The local date and time at which the clock read 0 s, if it is known.
    """

    def __init__(self, times: np.ndarray, seconds: np.ndarray | None) -> None:
        self.times, self.is_text = times, any_number(str(times[0])) is None
        steps = np.diff(values := all_to_seconds(times))
        wraps = self.is_text and not ((steps >= 0).all() or (steps <= 0).all())
        self.values = values = seconds if wraps and seconds is not None else values
        self.passes_midnight = wraps and not has_date(str(times[0]))
        self.zone = zone_of(str(times[0])) if str(times[0])[:4].isdigit() else None
        self.start = (self.zone or 0.0) if self.is_text else None
        self.descending = bool(values[-1] < values[0])
        steps = np.diff(np.unique(values[np.isfinite(values)]))
        self.period = float(np.median(steps)) if len(steps) else 0.0
        order = slice(None, None, -1 if self.descending else 1)
        rising = np.fmax.accumulate(values[order])
        wrong = ~(values[order] >= rising - _JITTER_PERIODS * self.period) | np.isinf(rising)
        self.disorder = int(np.argmax(wrong[order])) if wrong.any() else None
        self._unit, self._zero = 1.0, 0.0
        self.has_unit = self.is_text or seconds is not None
        if not (seconds is None or self.is_text or wrong.any() or seconds[-1] == seconds[0]):
            self._unit = (seconds[-1] - seconds[0]) / (values[-1] - values[0])
            self._unit = 1 / float(f"{1 / self._unit:.7g}")
            self._zero = seconds[0] - values[0] * self._unit
        self._rising, self._step = self.in_seconds(rising), self.period * self._unit
        self.ends = self._rising[[0, -1]]

    def in_seconds(self, values: np.ndarray) -> np.ndarray:
        return values * self._unit + self._zero

    def inside(self, spans: np.ndarray) -> np.ndarray:
        # An audio frame is timed at its middle, so the sound reaches past the outer frames.
        low, high = self.ends + np.array([-2.5, 2.5]) * self._step
        return (spans.min(axis=1) <= high) & (spans.max(axis=1) >= low)

    def frames(self, spans: np.ndarray, *, includes_end: bool) -> np.ndarray:
        """(N, 2) seconds -> each span's first frame, and the frame after its last."""
        rising, count, (start, end) = self._rising, len(self._rising), np.sort(spans).T
        # A time stored as 0.29999999999999993 belongs to the span that starts at 0.3.
        slack = max(1e-4 * self._step, 2 * np.spacing(np.abs(self.ends).max()))
        first = np.searchsorted(rising, start - slack)
        stop = np.searchsorted(rising, end + slack if includes_end else end - slack)
        after, before = np.minimum(first, count - 1), np.maximum(first - 1, 0)
        nearest = np.where(abs(rising[before] - start) <= abs(rising[after] - start), before, after)
        in_pause = abs(rising[nearest] - start) > max(10 * self._step, 1)
        point = (start == end) & (stop <= first) & self.inside(spans) & ~in_pause
        frames = np.where(point, [nearest, nearest + 1], [first, np.maximum(first, stop)]).T
        return count - frames[:, ::-1] if self.descending else frames

    def of_local(self, local: np.ndarray) -> np.ndarray:
        """Local dates in the clock's seconds, by the zone of the rows there: it may change."""
        seconds = local - (self.start or 0)
        for _ in range(0 if self.zone is None else 2):
            rows = np.searchsorted(self._rising, seconds).clip(max=len(self.times) - 1)
            texts = self.times[-1 - rows if self.descending else rows].tolist()
            seconds = local - np.array([zone_of(text) or 0.0 for text in texts])
        return seconds

    def of_day(self, seconds: np.ndarray) -> np.ndarray:
        """Local times of day in the clock's seconds, on the day nearest to its middle."""
        middle = self.ends.mean() + (self.start or 0)
        return self.of_local(seconds + DAY * np.round((middle - seconds) / DAY))
