"""A DataFrame's time index as a recording's clock, and the way between times and positions."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta, timezone
from itertools import pairwise
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trg_torch.readers.names import words
from trg_torch.readers.recording import Layout, Recording, Stated, clock_breaks
from trg_torch.readers.tables.time_column import names_time, set_clock
from trg_torch.readers.text.clock import has_date, zone_of

if TYPE_CHECKING:  # slow to import, so each function that needs it does
    import pandas as pd

_CLOCK_NAMES = {"time", "timestamp", "datetime", "seconds"}


@dataclass
class _Indexed(Stated):
    index: Any = None


def take_clock(table: pd.DataFrame, features: list[str]) -> tuple[pd.DataFrame, pd.Index | None]:
    """The table without its clock, and that: the index, or else a column that runs one way."""
    import pandas as pd

    index = table.index.get_level_values(-1)
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if index.dtype.kind in ("mMfiu" if names_time(str(index.name)) else "mMf"):
        return table, index
    for at, name in enumerate(table.columns):
        if str(name) not in features and _is_clock(str(name), column := table.iloc[:, at]):
            return table.iloc[:, np.arange(table.shape[1]) != at], pd.Index(column)
    return table, None


def _is_clock(name: str, column: pd.Series) -> bool:
    named = column.dtype.kind in "fiu" and _CLOCK_NAMES & set(words(name)[:1])
    return column.dtype.kind in "mM" or bool(named and column.is_monotonic_increasing)


def set_time_index(
    recording: Recording, index: pd.Index, starts: list[int], trained: Layout
) -> None:
    """As a file's time column would. A few rows cannot show their unit, and get the model's."""
    import pandas as pd

    edges = [0, *starts, len(index)]
    recording.parts = [(Path("x"), first) for first in edges[:-1]]  # a gap parts no file
    recording.stated = [_Indexed(index=index[first:stop]) for first, stop in pairwise(edges)]
    if index.dtype.kind in "mM":
        since = index - pd.Timestamp(0, tz=index.tz) if index.dtype.kind == "M" else index
        set_clock(recording, since.total_seconds().to_numpy(), "seconds")
    else:
        values = index.to_numpy(float, na_value=np.nan)
        set_clock(recording, values, str(index.name or "time"))
        if recording.seconds is None and trained.get("time_unit"):
            recording.seconds, recording.breaks = values * trained["time_unit"], []
        elif recording.seconds is not None and np.ptp(values) > 0:
            recording.layout["time_unit"] = float(np.ptp(recording.seconds) / np.ptp(values))
    recording.time_name = str(index.name or "time")
    if recording.seconds is not None:
        recording.breaks = clock_breaks(recording.seconds, starts)


def pauses(seconds: np.ndarray, before: float | None, rate: float) -> list[int]:
    """The frames of a live stream that follow a gap. A short call cannot show its usual step."""
    steps = np.diff(seconds, prepend=seconds[0] if before is None else before)
    return np.flatnonzero((steps > max(10 / rate, 1)) | (steps < -10 / rate)).tolist()


def time_index(recording: Recording) -> pd.Index | None:
    """Each frame's time: as the DataFrame had it, or a file's dates or seconds."""
    import pandas as pd

    if indices := [stated.index for stated in recording.stated if isinstance(stated, _Indexed)]:
        return indices[0].append(indices[1:]) if len(indices) == len(recording.stated) else None
    if recording.seconds is None:
        return None
    if recording.times is None or not has_date(first := str(recording.times[0])):
        return pd.Index(recording.seconds)
    dates = pd.to_datetime(recording.seconds, unit="s").round("us")
    east = zone_of(first) if first[:4].isdigit() else None
    return (
        dates if east is None else dates.tz_localize("UTC").tz_convert(timezone(timedelta(0, east)))
    )


def as_one_file(recording: Recording) -> Stated:
    index = time_index(recording)
    return Stated() if index is None else _Indexed(index=index)


def are_times(place: Any) -> bool:
    """Whole numbers are positions, and all else is times."""
    values = [place.start, place.stop] if isinstance(place, slice) else np.ravel(place)[:1]
    return any(value is not None and not isinstance(value, Integral) for value in values)


def rows_at(index: pd.Index | None, place: Any) -> np.ndarray:
    """The rows nearest to some times, or those from a slice's start up to its stop."""
    if index is None:
        raise ValueError(
            f"a place is a position from 0, a list of them or a slice, got {place!r:.60}; times "
            "need a recording with a clock, such as a DataFrame with a time index"
        )
    step = _step(index)
    if isinstance(place, slice):
        inside, slack = np.ones(len(index), bool), step / 10_000
        for edge, is_start in ((place.start, True), (place.stop, False)):
            if edge is not None:
                inside &= (index >= _as_time(index, edge) - slack) == is_start
        rows = np.flatnonzero(inside)
    else:
        times = [_as_time(index, time) for time in np.ravel(np.array(place, object))]
        rows = np.array([abs(index - time).argmin() for time in times])
        near = all(abs(index[row] - t) <= 10 * step for row, t in zip(rows, times, strict=True))
        rows = rows[: len(rows) * near]
    if not len(rows):
        raise ValueError(
            f"no frame lies at {place!r:.90}; the recording runs from {index[0]} to {index[-1]}"
        )
    return rows


def span_times(index: pd.Index, starts: np.ndarray, ends: np.ndarray, breaks: list[int]) -> Any:
    """The times of those spans. Before a break, one ends a step after its last frame."""
    last = np.isin(ends, [*breaks, len(index)])
    following = index[np.minimum(ends, len(index) - 1)]
    return index[starts], following.where(~last, index[ends - 1] + _step(index))


def _step(index: pd.Index) -> Any:
    import pandas as pd

    steps = abs(pd.Series(index[:10_000].unique()).diff().dropna())
    return steps.median() if len(steps) else index[0] - index[0]


def _as_time(index: pd.Index, value: Any) -> Any:
    """A time without a zone is in the index's. Beside dates, a number is seconds from the first."""
    import pandas as pd

    try:
        if index.dtype.kind not in "mM":
            return float(value)
        if isinstance(value, float | np.floating | Integral):
            value = pd.Timedelta(seconds=value)
        if index.dtype.kind == "m":
            return pd.Timedelta(value)
        if isinstance(value, timedelta | np.timedelta64):
            return index.min() + value
        moment = pd.Timestamp(value)
        return moment if moment.tz and index.tz else moment.tz_localize(index.tz)
    except (TypeError, ValueError):
        raise ValueError(f"{value!r:.60} is not a time like the recording's {index[0]}") from None
