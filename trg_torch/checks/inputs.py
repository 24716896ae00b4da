"""Limits, and checks that turn what users pass into what the kernels expect."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trg_torch.checks.limits import MAX_FRAME_VALUES
from trg_torch.kernels import kernel

MAX_NODES = 5_000_000
MAX_NEIGHBOURS = 1_024
MAX_MAGNITUDE = 1e150  # squared distances stay finite in float64


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")
    return int(value)


def number_between(name: str, value: Any, least: float, most: float) -> float:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, got {value!r}")
    return float(value)


def length_or_auto(name: str, value: Any, *, zero: bool = False) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, Tensor) and value.numel() == 1:
        value = value.item()
    if isinstance(value, Real) and (0 < float(value) < math.inf or (zero and value == 0)):
        return float(value)
    raise ValueError(f'{name} must be a positive, finite number or "auto", got {value!r}')


def as_numbers(name: str, values: Any) -> np.ndarray:
    if isinstance(values, Tensor):
        if values.dtype == torch.bfloat16:
            values = values.float()
        values = values.numpy(force=True)
    if hasattr(values, "iloc") and values.ndim == 2:
        values = _table_values(name, values)
    try:
        array = np.asarray(values)
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"{name} must be a tensor or an array of numbers: {error}") from error
    if array.dtype.kind not in "buif":
        raise ValueError(f"{name} must hold real numbers, got dtype {array.dtype}; convert it")
    return array


def _table_values(name: str, table: Any) -> Any:
    """A DataFrame whose columns mix numbers, booleans and pandas' nullable types, as floats."""
    for column, dtype in table.dtypes.items():
        if getattr(dtype, "kind", "O") not in "buif":
            raise ValueError(
                f"{name} must hold real numbers, but its column {column!r} is {dtype}; drop that "
                "column, or make it the index"
            )
    plain = all(isinstance(dtype, np.dtype) and dtype.kind != "b" for dtype in table.dtypes)
    return table if plain else table.to_numpy(dtype=np.float64, na_value=np.nan)


def as_frames(x: Any, width: int) -> np.ndarray:
    """`x` as a contiguous (T, D) float array with the same values; `width` 0 allows any D."""
    array = as_numbers("x", x)
    if array.shape == (0,):
        array = array.reshape(0, width or 1)
    if array.ndim != 2:
        raise ValueError(
            f"x must have shape (frames, features), got {array.shape}; pass one frame as "
            "x[None], one feature as x[:, None] and images as x.reshape(len(x), -1)"
        )
    if not 1 <= array.shape[1] <= MAX_FRAME_VALUES:
        raise ValueError(
            f"x has shape {array.shape}, but a frame must hold 1 to {MAX_FRAME_VALUES:,} values; "
            "shrink large frames or put an encoder in front"
        )
    if width and array.shape[1] != width:
        raise ValueError(
            f"x has shape {array.shape}, but the stream so far has {width} features a frame; "
            f"pass shape ({len(array)}, {width})"
        )
    fits_float32 = array.dtype.itemsize <= 2 or array.dtype == np.float32
    frames = np.require(array, np.float32 if fits_float32 else np.float64, ["C", "W", "A"])
    row = _first_unusable_row(frames)
    if row >= 0:
        column = int(np.argmin(np.abs(frames[row].astype(np.float64)) < MAX_MAGNITUDE))
        raise ValueError(
            f"x holds {frames[row, column]} in row {row}, column {column}; features must be "
            f"finite (no NaN or Inf) and below {MAX_MAGNITUDE:g}, so fill in or drop that row"
        )
    return frames


def as_labels(y: Any, length: int, num_classes: int) -> np.ndarray:
    """`y` as (T,) int64 with -1 for unlabelled; None means no labels."""
    if y is None:
        return np.full(length, -1, np.int64)
    array = as_numbers("y", y)
    if array.shape != (length,):
        raise ValueError(
            f"y has shape {array.shape}, but x has {length} frames; pass shape ({length},), "
            "one class index a frame and -1 for unlabelled"
        )
    if length == 1 and array.dtype.kind == "i" and -1 <= array.item() < num_classes:
        return array.astype(np.int64)  # a live stream's call, which the checks below would slow
    usable = (array >= -1) & (array < num_classes)
    if array.dtype.kind == "f":
        usable &= array == np.floor(array)
    if not usable.all():
        row = int(np.argmin(usable))
        raise ValueError(
            f"y holds the label {array[row]} in row {row}; labels are whole numbers from 0 to "
            f"{num_classes - 1} (num_classes={num_classes}), or -1 for unlabelled"
            + "; add_class() makes room for another class"
            * bool(array[row] == num_classes)
        )
    return array.astype(np.int64)


@kernel(allocates=False)
def _first_unusable_row(frames: np.ndarray) -> int:
    for row in range(frames.shape[0]):
        usable = 0
        for column in range(frames.shape[1]):
            usable += abs(frames[row, column]) < MAX_MAGNITUDE
        if usable < frames.shape[1]:
            return row
    return -1
