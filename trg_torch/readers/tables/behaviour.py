"""Tell clocks, counters and codes from measurements, by how a whole column moves."""

from collections.abc import Callable

import numpy as np

from trg_torch.readers.storage import in_blocks

TIME_WORDS = {
    *("time", "times", "date", "datetime", "clock", "elapsed", "epoch", "unix", "utc", "uptime"),
    *("stamp", "ts", "ticks", "tick", "seconds", "sec", "secs", "zeit", "tiempo", "temps"),
    *("ms", "millis", "milliseconds", "micros", "microseconds", "nanos", "nanoseconds"),
}
_COUNTER_WORDS = {"counter", "seq", "sequence", "packet", "record", "index", "frame", "sample"}
# These may as well name a temperature, a force or a place.
_SHORT_TIMES, _SHORT_COUNTERS = {"t", "s"}, {"row", "step", "no", "nr", "number", "n", "position"}
# A steady rise under such a name is a measurement, though it looks just like a clock.
_QUANTITIES = (
    "quantity",
    *("temp", "press", "baro", "humid", "volt", "batt", "charge", "current", "energy", "power"),
    *("alt", "height", "depth", "level", "dist", "lat", "lon", "angle", "yaw", "heading"),
    *("weight", "mass", "force", "load", "strain", "speed", "flow", "volume", "conc", "co2"),
)
_MOST_EXAMINED = 32


class ColumnSurvey:
    """What one pass over some columns shows. Missing values are NaN."""

    def __init__(self, read: Callable[[slice], np.ndarray], count: int, columns: list[int]) -> None:
        self.count, self._read, self._width = count, read, len(columns)
        self._index = {column: i for i, column in enumerate(columns)}
        self._present, self._ups, self._downs, self._fractions = np.zeros((4, len(columns)))
        self._low = self._high = last = np.full(len(columns), np.nan)
        for block in in_blocks(read, count, len(columns)):
            block = np.array(block.T, np.float64, order="C")  # sums run faster along rows
            block[np.isinf(block)] = np.nan
            after, before = block[:, 1:], block[:, :-1]
            self._present += _count(block == block)
            self._ups += _count(after > before) + (block[:, 0] > last)
            self._downs += _count(after < before) + (block[:, 0] < last)
            last = block[:, -1]
            self._fractions += _count(block > np.floor(block))
            self._low = np.fmin(self._low, np.fmin.reduce(block, 1))
            self._high = np.fmax(self._high, np.fmax.reduce(block, 1))

    def present(self, column: int) -> int:
        return int(self._present[self._index[column]])

    def is_constant(self, column: int) -> bool:
        return not self._low[self._index[column]] < self._high[self._index[column]]

    def is_whole(self, column: int) -> bool:
        return not self._fractions[self._index[column]]

    def values(self, column: int) -> np.ndarray:
        """The whole column without its gaps."""
        blocks = in_blocks(self._read, self.count, self._width)
        values = np.concatenate([block[:, self._index[column]].astype(float) for block in blocks])
        return values[np.isfinite(values)]

    def running(self, names: dict[int, list[str]]) -> dict[int, str]:
        """Of the columns with these words as names, the "time" and the "counter" ones."""
        leaning = {}
        for column, name in names.items():
            i = self._index[column]
            moves = self._ups[i] + self._downs[i]
            lean = max(self._ups[i], self._downs[i]) / moves if moves else 0.0
            hinted = self._low[i] >= 1e9 or set(name) & (TIME_WORDS | _COUNTER_WORDS)
            if hinted or (lean >= 0.65 and moves >= 2):
                leaning[column] = lean + bool(hinted)
        examined = sorted(leaning, key=lambda column: -leaning[column])[:_MOST_EXAMINED]
        sorts = {column: _running_sort(self.values(column), names[column]) for column in examined}
        return {column: sort for column, sort in sorts.items() if sort}

    def codes(self, columns: list[int]) -> list[int]:
        """The few columns of whole numbers that hold for long, among many that keep moving."""
        at = [self._index[column] for column in columns]
        changes = (self._ups + self._downs)[at] / self.count
        # In a picture, a constant column is only a dark corner.
        steady = (changes <= 0.05) & (self._fractions[at] == 0) & ((changes > 0) | (len(at) < 64))
        moving, changing = (changes > 0.2).sum(), (steady & (changes > 0)).sum()
        if self.count < 20 or steady.sum() > moving or changing > max(10, moving / 4):
            return []
        return [
            c for c, flag in zip(columns, steady, strict=True) if flag and _is_code(self.values(c))
        ]


def _count(truths: np.ndarray) -> np.ndarray:
    return truths.view(np.uint8).sum(axis=1, dtype=np.uint16)  # a block has fewer rows than that


def _is_code(values: np.ndarray) -> bool:
    """A slow sensor holds its values too, but moves to neighbouring ones, and not from 0 or 1."""
    changes = np.flatnonzero(np.diff(values))
    if not len(changes):
        return True
    runs = np.diff(np.r_[-1, changes, len(values) - 1])
    jumps = np.median(np.abs(np.diff(values)[changes])) > 2
    few = len(np.unique(values)) <= 100
    return bool(few and np.quantile(runs, 0.25) >= 5 and (abs(values.min()) <= 1 or jumps))


def _running_sort(values: np.ndarray, name: list[str]) -> str | None:
    if len(values) < 3:
        return None
    steps = np.diff(values)
    ticks = np.flatnonzero(steps)
    unix = np.median(values) >= 1e9  # as many seconds of Unix time had passed in 2001
    if not len(ticks):
        return "time" if unix and set(name) & TIME_WORDS else None
    rising = np.sign(steps).sum() >= 0
    moves = steps[ticks] if rising else -steps[ticks]
    back, whole = (moves < 0).mean(), not (values % 1).any()
    # A clock's jitter may exceed its step, and still it keeps close to a straight line.
    one_way = back <= 0.1 or _scatter(values) < len(values) / 100

    if one_way and (set(name) & TIME_WORDS or (unix and len(values) >= 10)):
        return "time"
    measured = any(word.startswith(_QUANTITIES) for word in name)
    if one_way and set(name) & _COUNTER_WORDS and not measured:
        return "counter"
    if rising and back <= 0.02 and len(ticks) > 0.3 * len(steps):
        if set(name) & _SHORT_TIMES:
            return "time"
        if set(name) & _SHORT_COUNTERS:
            return "counter"
    if len(values) < 10:
        return None
    if whole and (np.abs(steps) == 1).all() and not back:
        return "counter"
    if measured:
        return None
    if _keeps_pace(moves, ticks, len(values), whole):
        return "counter" if whole and (np.median(moves) == 1 or back > 0.02) else "time"
    return "time" if whole and len(ticks) >= 50 and _scatter(values) <= 1.5 else None


def _scatter(values: np.ndarray) -> float:
    """How far the values lie from a straight line, in steps of that line."""
    rows, values = np.arange(len(values)) - (len(values) - 1) / 2, values - values.mean()
    with np.errstate(all="ignore"):
        return float(np.std(values / (rows @ values / (rows @ rows)) - rows))


def _keeps_pace(moves: np.ndarray, ticks: np.ndarray, count: int, whole: bool) -> bool:
    """Whether the column advances equally in all parts, apart from wraps, resets and pauses."""
    if len(moves) < 4 or (step := np.median(moves)) <= 0:
        return False
    wraps = moves < -5 * step
    # Noise sets a slow sensor back a little and often; a clock goes back far and seldom.
    if wraps.mean() > 0.1 or ((moves < 0) & ~wraps).mean() > 0.02:
        return False
    runs = np.diff(ticks)
    if max(ticks[0], count - 2 - ticks[-1]) > 2 * runs.max() or runs.max() > 20 * runs.mean():
        return False
    advance = np.where(wraps | (moves > 10 * step), step, moves)[1:]
    repeats = len(ticks) < count / 2
    if repeats and not whole and len(runs) < 20:
        return False
    # A coarse clock ticks evenly, and a coarse sensor does not. Rows that come in packets share a
    # time too, but only a few each.
    uneven = np.quantile(np.abs(runs - np.median(runs)), 0.75) > max(1, np.median(runs) / 4)
    if uneven and (runs.mean() > 10 or len(runs) < 10):
        return False
    starts = np.linspace(0, len(runs), np.clip(len(runs) // 25, 3, 8), endpoint=False).astype(int)
    pace = np.add.reduceat(advance, starts) / np.add.reduceat(runs, starts)
    # Jitter explains differences between the parts, up to a point; a smooth curve has none.
    ahead = advance / advance.mean() - runs / runs.mean()
    jitter = np.diff(ahead).std() / np.sqrt(len(runs) / len(starts))
    allowed = min(0.5, 0.1 + 2.5 * jitter + repeats * 0.15)
    return bool((np.abs(pace / np.median(pace) - 1) <= allowed).all())
