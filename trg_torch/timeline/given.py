"""Labels as users pass them, a value a frame or a table of spans, turned into class numbers."""

from __future__ import annotations

import warnings
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.readers.classes import UNNAMED
from trg_torch.readers.labels.headings import read_headings
from trg_torch.readers.recording import Recording
from trg_torch.timeline.time_index import are_times, rows_at, time_index

if TYPE_CHECKING:  # slow to import, so each function that needs it does
    import pandas as pd

ClassValues = dict[str, Any]  # by name, for labels that are neither text nor class numbers


def per_frame(y: Any, recording: Recording, *, several: bool) -> np.ndarray:
    """(T,) values, with None, NaN, "" or -1 for no label."""
    import pandas as pd

    if not several:
        return _per_frame(y, recording)
    count = len(recording.parts)
    if isinstance(y, pd.DataFrame) and "recording" in y:
        y = [y[y["recording"] == number] for number in range(count)]
    if isinstance(y, pd.DataFrame) or len(y) != count:
        raise ValueError(
            f"x has {count} recordings; pass y as a list with the labels of each, or None, or as a "
            "table of spans with a column 'recording'"
        )
    borders = pairwise([*(first for _, first in recording.parts), len(recording)])
    parts = (recording.part(number, slice(*rows)) for number, rows in enumerate(borders))
    each = [_per_frame(labels, part) for labels, part in zip(y, parts, strict=True)]
    return np.concatenate(each, dtype=None if len({v.dtype for v in each}) == 1 else object)


def _per_frame(y: Any, recording: Recording) -> np.ndarray:
    import pandas as pd

    length = len(recording)
    if y is None:
        return np.full(length, None)
    if isinstance(y, list) and y and all(isinstance(row, tuple) and len(row) == 3 for row in y):
        y = pd.DataFrame(y, columns=["start", "end", "class"])
    if isinstance(y, pd.Series) and len(y) != length and y.index.dtype.kind in "mMf":
        y = pd.DataFrame({"time": y.index, "class": y.array})
    if isinstance(y, pd.DataFrame) and (y.shape[1] > 1 or len(y) != length):
        return _of_spans(y, recording)
    values = y.numpy(force=True) if isinstance(y, torch.Tensor) else np.asarray(y)
    values = np.asarray(y, object) if values.dtype.kind in "UT" else values  # NaN beside text
    if values.shape == (length, 1):
        from sklearn.exceptions import DataConversionWarning

        warning = "A column-vector y was passed when a 1d array was expected; pass y.ravel()"
        warnings.warn(warning, DataConversionWarning, stacklevel=5)
    elif values.shape != (length,):
        raise ValueError(
            f"y has shape {values.shape}, but x has {length} frames; pass one label a frame, or a "
            "table of spans"
        )
    return values.ravel()


def _of_spans(table: pd.DataFrame, recording: Recording) -> np.ndarray:
    """The headings are those of a label file. A later row overrides an earlier one."""
    import pandas as pd

    names = list(map(str, table.columns))
    index: Any = time_index(recording)
    roles = read_headings(names, None, None)
    if {"start", "length"} <= roles.keys() and "end" not in roles:
        first, length = roles["start"][0], roles["length"][0]
        starts, lengths = table.iloc[:, first.column], table.iloc[:, length.column]
        lengths = lengths * (length.unit / (first.unit or 1)) if length.unit else lengths
        if starts.dtype.kind in "mM" and lengths.dtype.kind != "m":
            lengths = pd.to_timedelta(lengths, "s")
        return _of_spans(table.assign(end=starts + lengths), recording)
    forms = ("start frame", "end frame"), ("start", "end"), ("time frame",), ("time",), ("start",)
    if (form := next((form for form in forms if set(form) <= set(roles)), None)) is None:
        raise ValueError(
            f"y has the columns {names}; a table of spans has start, end and class, or for "
            "instants time and class"
        )
    headings = [roles[role][0] for role in form]
    columns = [table.iloc[:, heading.column] for heading in headings]
    counted, named = "frame" in form[0], headings[0].unit or "time" in headings[0].words
    in_numbers = index is not None and index.dtype.kind not in "mM"
    if not (counted or named) and all(column.dtype.kind in "iu" for column in columns):
        # `segments` gives positions, beside a confidence.
        if in_numbers and "confidence" not in names and columns[-1].max() <= index.max() + 1:
            raise ValueError(
                "whole numbers in y could be positions or times; head the columns start_time and "
                "end_time, or start_frame and end_frame with the end included"
            )
    elif not counted:
        unit = headings[0].unit if recording.seconds is not None else None
        index = pd.Index(recording.seconds) if unit and in_numbers else index
        columns = [c * float(unit or 1) if c.dtype.kind in "iuf" else c for c in columns]
    others = [i for i, name in enumerate(names) if not read_headings([name], None, None)]
    chosen = [heading.column for heading in roles.get("label", [])] or others
    labels = table.iloc[:, chosen[0]] if chosen else [UNNAMED] * len(table)
    values = np.full(len(recording), None)
    for label, start, *end in zip(labels, *columns, strict=True):
        place = start
        if end and "frame" in form[0]:
            place = slice(start, end[0] + 1)
        elif end and not pd.isna(end[0]) and end[0] != start:
            place = slice(start, end[0])
        values[as_rows(place, recording, index)] = label
    return values


def as_rows(place: Any, recording: Recording, index: pd.Index | None = None) -> np.ndarray:
    """The frames at a position or a time, at several, or in a slice of either."""
    if are_times(place):
        return rows_at(time_index(recording) if index is None else index, place)
    length = len(recording)
    if isinstance(place, slice):
        start, stop = place.start or 0, length if place.stop is None else place.stop
        if 0 <= start < stop <= length:
            return np.arange(start, stop, place.step)
    elif not (rows := np.ravel(place)).size or 0 <= rows.min() <= rows.max() < length:
        return rows.astype(np.int64)
    raise ValueError(
        f"a place is a position from 0 to {length - 1}, a list of them or a slice that holds "
        f"some, got {place!r:.60}"
    )


def as_classes(
    values: np.ndarray, *, by_value: bool = False
) -> tuple[np.ndarray, list[str] | None, ClassValues]:
    """Labels (T,) with -1 for none; and unless the `values` are class numbers, their names."""
    import pandas as pd

    codes, found = pd.factorize(values)
    distinct = [plain(value) for value in found.tolist()]
    given = [value for value in distinct if value not in ("", -1, "-1")]
    if np.inf in given or -np.inf in given:
        raise ValueError("Input y contains infinity; mark a frame without a label with NaN or -1")
    measured = len(given) > max(10, (codes >= 0).sum() / 2) and float in map(type, given)
    if measured or len(given) > MAX_CLASSES:
        raise ValueError(
            f"Unknown label type: y has {len(given):,} different values, as a continuous "
            f"measurement would; pass classes, up to {MAX_CLASSES:,}"
        )
    if not by_value and all(map(is_class_number, given)):
        return (
            np.array([*(value if value in given else -1 for value in distinct), -1])[codes],
            None,
            {},
        )
    worded = any(isinstance(value, str) for value in given)
    named = {str(value): value for value in sorted(given, key=str if worded else None)}
    numbers = {name: number for number, name in enumerate(named)}
    labels = np.array([*(numbers.get(str(value), -1) for value in distinct), -1])[codes]
    return labels, list(named), {} if worded else named


def plain(value: Any) -> Any:
    """A Python value. A column with gaps has made 3.0 of 3."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def is_class_number(value: Any) -> bool:
    return isinstance(value, Integral) and 0 <= int(value) < MAX_CLASSES


def in_known_classes(
    labels: np.ndarray, names: list[str] | None, known: list[str] | None, count: int
) -> tuple[np.ndarray, list[str] | None]:
    """As `as_classes` gave them, after the `count` classes that a model has, named or not."""
    if not names:
        if known and labels.max() >= count:
            raise ValueError(f"y has the class number {labels.max()}; give a new class by its name")
        return labels, known and list(known)
    joined = list(dict.fromkeys([*(known or map(str, range(count))), *names]))
    return np.array([*map(joined.index, names), -1])[labels], joined


def with_class(
    names: list[str] | None, count: int, label: int | str | None
) -> tuple[list[str] | None, int, int | None]:
    """The names and the count of the classes once `label` is among them, and its number."""
    if isinstance(label, str):
        names = list(dict.fromkeys([*(names or map(str, range(count))), label]))
        return names, len(names), names.index(label)
    if label is not None and names and label >= count:
        raise ValueError(f"there is no class number {label}; give a new class by its name")
    return names, count if label is None else max(count, label + 1), label
