"""Read frames and labels from .npy, .npz and .mat files."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from trg_torch.checks.limits import MAX_CLASSES, MAX_FRAME_VALUES
from trg_torch.readers.arrays.files import Array, Loaders, open_arrays
from trg_torch.readers.arrays.labels import count_target_columns, encode, one_hot_indices
from trg_torch.readers.classes import Classes
from trg_torch.readers.limits import BLOCK_VALUES, check_width
from trg_torch.readers.media.pictures import FrameFormat
from trg_torch.readers.names import fold, listed, quoted
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Layout, Recording, Stated, require_family, unlabelled
from trg_torch.readers.storage import DiskArray
from trg_torch.readers.tables.behaviour import ColumnSurvey
from trg_torch.readers.tables.columns import TableColumns
from trg_torch.readers.tables.gaps import fill_gaps
from trg_torch.readers.tables.loaded import LoadedTable, as_strings, as_text
from trg_torch.readers.tables.roles import Roles
from trg_torch.readers.tables.table import read_table
from trg_torch.readers.tables.time_column import set_clock

_FRAME_NAMES = ("x", "features", "frames", "data", "images")
_LABEL_NAMES = ("y", "labels", "label", "targets", "target")
_TIME_NAMES = ("time", "times", "timestamps", "timestamp", "seconds", "t")
_RATE_NAMES = ("rate", "fs", "srate", "sample_rate", "sampling_rate")


def read_arrays(
    path: Path, options: ReadOptions, layout: Layout | None, classes: Classes
) -> Recording:
    arrays = open_arrays(path)
    label_name = _pick(arrays, options.label_column, _LABEL_NAMES)
    time_name = _pick(arrays, options.time_column, _TIME_NAMES)
    names_name = _pick(arrays, None, ("class_names",))
    rate_name, rate = _rate(arrays)
    taken = {label_name, time_name, names_name, rate_name}
    name = _frames_name(path, arrays, options.variable, taken)
    frames = arrays[name]()
    fields = frames.dtype.names
    if fields and len(frames.shape) == 1 and not any(frames.dtype[f].shape for f in fields):
        records = frames[:]
        table = LoadedTable(path, list(fields), [records[field] for field in fields])
        return read_table(table, options, layout, classes, [])
    if frames.dtype.kind not in "biuf" or 0 in frames.shape or len(frames.shape) > 4:
        raise ValueError(
            f"{path}: {quoted(name)} has shape {frames.shape} and type {frames.dtype}. Frames must "
            "be real numbers of shape (T, D), (T, H, W), (T, H, W, 3) or (T, 3, H, W)."
        )
    transpose = options.transpose
    if transpose is None:  # PhysioNet's val has a row for each channel
        physionet = name == "val" and len(frames) < frames.shape[-1]
        transpose = layout.get("transposed") if layout else physionet
    if transpose := transpose and len(frames.shape) == 2:
        frames = frames[:].T
    if names_name:
        classes.declare(map(str.strip, as_text(arrays[names_name]()[:].ravel())), path)
    if label_name:
        options = replace(options, label_column=None, target_columns=options.target_columns or 0)
    if time_name:
        options = replace(options, time_column=None)

    if len(frames.shape) > 2:
        for flag, given in (("label", options.label_column), ("time", options.time_column)):
            if given is not None and not (flag == "label" and options.label_file):
                raise ValueError(
                    f"{path} has no array {quoted(given)} (--{flag}-column), only {listed(arrays)}."
                )
        recording = _pictures(path, frames, options, layout)
    else:
        recording = _vectors(path, frames, options, layout, classes, labelled=bool(label_name))
    if transpose:
        recording.layout["transposed"] = True
        recording.notes.append(f"Each row of {quoted(name)} is read as a channel (--transpose).")
    if label_name:
        recording.stated[0].picked = True
        labels = _beside(path, arrays, label_name, len(frames))
        recording.labels = torch.from_numpy(encode(labels, classes, path))
    if time_name:
        times = _beside(path, arrays, time_name, len(frames)).reshape(len(frames), -1)[:, 0]
        times = times if times.dtype.kind in "iuf" else as_strings(times)
        set_clock(recording, times, time_name)
    if rate and recording.seconds is None:
        recording.seconds = np.arange(len(frames)) / rate
    if unused := [n for n in arrays if n not in (name, *taken)]:
        recording.notes.append(f"Frames come from {quoted(name)}; not used: {listed(unused)}.")
    return recording


def _pick(arrays: Loaders, given: object, usual: tuple[str, ...]) -> str | None:
    """The array of this name or else of a usual one, also as the field of a struct."""
    if str(given) in arrays:
        return str(given)
    for key in usual if given is None else (fold(str(given)),):
        exact = [name for name in arrays if fold(name) == key]
        fields = [name for name in arrays if fold(name).endswith(f".{key}")]
        if exact or len(fields) == 1:
            return (exact or fields)[0]
    return None


def _rate(arrays: Loaders) -> tuple[str | None, float]:
    """The name and the value of a sampling rate stored beside the frames."""
    if name := _pick(arrays, None, _RATE_NAMES):
        array = arrays[name]()
        if math.prod(array.shape) == 1 and array.dtype.kind in "iuf":
            rate = float(array[:].item())
            return name, rate if 1e-9 < rate < 1e12 else 0.0
    return None, 0.0


def _frames_name(path: Path, arrays: Loaders, given: str | None, taken: set[str | None]) -> str:
    if name := _pick(arrays, given, _FRAME_NAMES):
        return name
    rest = [name for name in arrays if name not in taken]
    if given is None and len(rest) > 1:
        rest = [name for name in rest if _may_be_frames(arrays, name)]
    if not arrays:
        raise ValueError(f"{path} holds no arrays. Save the frames in it as a matrix of numbers.")
    if given is not None or len(rest) != 1:
        raise ValueError(
            f"{path} has the arrays {listed(arrays)}. Name the one with the frames "
            "with --variable, and the one with the labels with --label-column."
        )
    return rest[0]


def _may_be_frames(arrays: Loaders, name: str) -> bool:
    """Not a setting or a title."""
    with suppress(ValueError):
        array = arrays[name]()
        return array.dtype.kind in "biuf" and math.prod(array.shape) > 1
    return False


def _beside(path: Path, arrays: Loaders, name: str, count: int) -> np.ndarray:
    array = arrays[name]()
    if (
        len(array) != count
        or len(array.shape) > 2
        or array.dtype.kind not in "biufSUMm"
        or 0 in array.shape
    ):
        raise ValueError(
            f"{path}: {quoted(name)} has shape {array.shape}, but there are {count:,} frames. It "
            "needs one number or string per frame, and frames go along the first axis."
        )
    return array[:]


def _blocks(frames: Array) -> Iterator[tuple[int, np.ndarray]]:
    step = max(1, BLOCK_VALUES // math.prod(frames.shape[1:]))
    for first in range(0, len(frames), step):
        yield first, frames[first : first + step]


def _target_count(path: Path, frames: Array, options: ReadOptions, layout: Layout | None) -> int:
    width, count = math.prod(frames.shape[1:]), options.target_columns
    if count is None:
        count = 0
        if layout and layout.get("target_columns") and width > layout["file_width"]:
            count = width - layout["file_width"]
        elif path.suffix.lower() == ".mat" and options.label_column is None and width > 2:
            count = 0 if layout and width == layout["width"] else count_target_columns(frames[:])
    if not 0 <= count < min(width, MAX_CLASSES + 1):
        raise ValueError(
            f"{path}: {count} target columns do not fit a matrix of shape {frames.shape} and the "
            f"limit of {MAX_CLASSES:,} classes. Check --target-columns."
        )
    return count


def _vectors(
    path: Path,
    frames: Array,
    options: ReadOptions,
    layout: Layout | None,
    classes: Classes,
    *,
    labelled: bool,
) -> Recording:
    require_family("vectors", layout, path)
    total = math.prod(frames.shape[1:])
    if total > MAX_FRAME_VALUES + MAX_CLASSES:
        check_width(total, path, "frames go along the first axis, so it may need --transpose true")
    targets = _target_count(path, frames, options, layout)
    width, notes = total - targets, []
    if targets:
        notes.append(f"The last {targets} columns are one-hot targets (--target-columns).")
        classes.declare(range(targets), path)

    top = frames[: max(12, min(1000, BLOCK_VALUES // 2 // total))].reshape(-1, total)[:, :width]
    sample = [list(map(str, row)) for row in top.tolist()]
    columns = TableColumns(path, [str(i + 1) for i in range(width)], False, sample)
    roles = Roles(columns, options, layout, stated := Stated())

    def read(picked: np.ndarray, rows: slice) -> np.ndarray:
        return frames[rows].reshape(-1, total).take(picked, axis=1)

    survey = ColumnSurvey(partial(read, np.array(roles.numeric, int)), len(frames), roles.numeric)
    roles.settle(survey, notes, labelled=labelled or targets > 0)
    if width > 20 * len(frames) and layout is None:
        notes.append("Time runs down the rows; if each row is a channel, add --transpose true.")

    features = np.array(roles.features)
    dtype = np.float32 if np.can_cast(frames.dtype, np.float32) else np.float64
    recording = Recording(
        "array",
        lambda rows: read(features, rows).astype(dtype),
        unlabelled(len(frames)),
        {**roles.describe(), "target_columns": targets},
        notes=notes,
        stated=[stated],
    )
    if any(survey.present(column) < len(frames) for column in roles.features):
        fill_gaps(recording, layout, path)

    def whole(column: int) -> np.ndarray:
        return np.concatenate([b.reshape(-1, total)[:, column].copy() for _, b in _blocks(frames)])

    if targets:
        hot = [one_hot_indices(block[:, width:], path, first) for first, block in _blocks(frames)]
        recording.labels = torch.from_numpy(encode(np.concatenate(hot), classes, path))
    elif roles.label is not None:
        recording.labels = torch.from_numpy(encode(whole(roles.label), classes, path))
    if roles.time is not None:
        set_clock(recording, whole(roles.time), columns.names[roles.time])
        recording.time_name = "time"
    return recording


def _pictures(path: Path, frames: Array, options: ReadOptions, layout: Layout | None) -> Recording:
    require_family("pictures", layout, path)
    shape = frames.shape[1:]
    last = len(shape) == 3 and shape[2] in (1, 3, 4)
    channels, height, width = (shape[2], *shape[:2]) if last else (1, *shape)[-3:]
    if channels not in (1, 3, 4):
        raise ValueError(
            f"{path}: pictures of shape {shape} have neither 1 nor 3 channels. Save them as "
            "(T, H, W), (T, H, W, 3) or (T, 3, H, W), or flatten them to (T, D)."
        )
    notes: list[str] = []
    stored = FrameFormat(height, width, channels > 1)
    chosen = FrameFormat.choose(path, stored, options, layout, notes)
    low, high = _value_range(path, frames, layout)
    if (low, high) not in ((0, 1), (0, 255)):
        notes.append(f"Values from {low:g} to {high:g} are read as black to white.")

    converted = DiskArray.empty(np.float32, chosen.shape)
    for _, block in _blocks(frames):
        block = block.transpose(0, 3, 1, 2) if last else block.reshape(-1, channels, height, width)
        for planes in (block[:, :3].astype(np.float64) - low) / (high - low):
            converted.append(chosen.convert(planes)[None])
    described = {**chosen.layout(), "value_range": [low, high]}
    return Recording(
        "array", converted.__getitem__, unlabelled(len(frames)), described, notes=notes
    )


def _value_range(path: Path, frames: Array, layout: Layout | None) -> tuple[float, float]:
    """The values that stand for black and white."""
    low, high = math.inf, -math.inf
    for first, block in _blocks(frames):
        if len(gaps := np.argwhere(~np.isfinite(block))):
            raise ValueError(
                f"{path}, position {first + gaps[0, 0]}: {block[*gaps[0]]} is no pixel. Replace it."
            )
        low, high = min(low, float(block.min())), max(high, float(block.max()))
    trained = tuple((layout or {}).get("value_range", (0, 1)))
    if trained not in ((0, 1), (0, 255)) and frames.dtype != np.uint8:
        return trained[0], trained[1]
    for white in (1.0, 255.0):
        if low >= 0 and high <= white:
            return 0.0, white
    return low, high if high > low else low + 1
