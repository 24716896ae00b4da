"""Arrays, DataFrames and labels as users pass them, turned into a `Recording`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import nn

from trg_torch.checks.columns import column_names, in_column_order
from trg_torch.checks.inputs import as_frames, as_labels, as_numbers
from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.features.encoding import FeatureState, encode_to_host
from trg_torch.progress import tracked
from trg_torch.readers.recording import Layout, Recording, unlabelled
from trg_torch.readers.scaling import scale_columns
from trg_torch.readers.storage import DiskArray

_FORM = "width", "scaling", "sample_rate", "bands", "frame_size"
_CHUNK_FRAMES = 2**15
_CHUNK_VALUES = 2**22


def as_recording(
    x: Any, breaks: Sequence[int], *, encoded: bool, scaling: str, trained: Layout | None
) -> Recording:
    """`x` with its columns matched and scaled as in the `trained` layout, or by its own figures.

    A `Recording` is taken as it was read. Frames that will be `encoded` are left as they are.
    """
    if isinstance(x, Recording):
        if len(breaks):
            raise ValueError("a Recording knows its own breaks; leave out breaks=")
        _require_like(x.layout, trained or {})
        return x
    if trained and trained.get("columns") and trained.get("named", True):
        x = in_column_order(x, tuple(trained["columns"]))
    names = column_names(x)
    frames = as_numbers("x", x)
    if frames.ndim == 0 or not frames.size:
        raise ValueError(f"x has shape {frames.shape}; a recording needs at least one frame")
    places = np.unique(as_numbers("breaks", breaks))
    if (places % 1).any() or (places < 0).any() or (places > len(frames)).any():
        raise ValueError(f"breaks must be positions from 0 to {len(frames)}, got {list(breaks)}")
    recording = Recording("array", frames.__getitem__, unlabelled(len(frames)), {"kind": "array"})
    recording.breaks = [int(place) for place in places if 0 < place < len(frames)]
    if encoded:
        return recording

    if frames.ndim > 2:
        raise ValueError(
            f"x must have shape (frames, columns), got {frames.shape}; for pictures, pass a "
            "module such as Gradients() as features="
        )
    frames = frames.reshape(len(frames), -1)
    if trained and frames.shape[1] != trained["width"]:
        raise ValueError(
            f"x has {frames.shape[1]} columns, but the model learnt from {trained['width']}; "
            "pass the same columns, and one frame as x[None]"
        )
    if np.isinf(frames).any():
        row = np.isinf(frames).any(1).argmax()
        raise ValueError(f"x holds Inf in row {row}; mark a missing value with NaN")
    recording.read = frames.__getitem__
    if np.isnan(frames).any():
        recording.read_with_gaps = frames.__getitem__
        first = frames[np.isnan(frames).argmin(0), np.arange(frames.shape[1])]
        recording.read = hold_over_gaps(frames, np.nan_to_num(first)).__getitem__
    recording.layout |= {
        "width": frames.shape[1],
        "columns": list(names or map(str, range(1, frames.shape[1] + 1))),
        "named": names is not None,
    }
    # A few frames of a live stream say nothing of the range.
    like = trained if not trained or len(frames) >= 100 else trained | {"ranges": None}
    scale_columns(recording, scaling, like)
    return recording


def encode_recording(
    recording: Recording,
    features: nn.Module | None,
    device: torch.device,
    state: FeatureState = None,
) -> tuple[Recording, FeatureState]:
    """The recording as the vectors that `features` makes of it, and their state after it.

    The first part goes on from `state`. Many vectors are kept on disk, and none is computed twice.
    """
    if features is None:
        return recording, state
    kept: DiskArray | np.ndarray | None = None
    for rows, opens_part in tracked(list(chunks_of(recording)), "Encoding"):
        state = None if opens_part and rows.start else state
        vectors, state = encode_to_host(features, recording.read(rows), device, state)
        vectors = as_frames(vectors, 0)
        if rows.stop - rows.start == len(recording):
            kept = vectors
        else:
            kept = (
                kept
                if isinstance(kept, DiskArray)
                else DiskArray.empty(vectors.dtype, vectors.shape[1:])
            )
            kept.append(vectors)
    assert kept is not None
    return replace(recording, read=kept.__getitem__, read_with_gaps=None), state


def warn_of_other_rate(recording: Recording, learnt_at: float | None) -> None:
    """Windows count frames, so a model knows rhythms only at its rate."""
    rate = learnt_at and recording.rate
    if rate and learnt_at and not 0.9 < rate / learnt_at < 1.1:
        source = recording.parts[0][0] if recording.parts else "the data"
        warnings.warn(
            f"{source} has {rate:.4g} frames a second, but the model learnt at {learnt_at:.4g}, "
            "so it may mistake every rhythm; resample it, or train anew",
            stacklevel=5,
        )


def with_clock(recording: Recording, rate: float | None) -> Recording:
    """Frames without a clock are taken to come at the `rate` at which a model learnt."""
    if recording.seconds is not None or rate is None:
        return recording
    return replace(recording, seconds=np.arange(len(recording)) / rate)


def as_classes(y: Any, length: int) -> tuple[np.ndarray, list[str] | None]:
    """Labels (T,) with -1 for none, and the class names if `y` holds text."""
    if y is None:
        return np.full(length, -1), None
    values = y.numpy(force=True) if isinstance(y, torch.Tensor) else np.asarray(y)
    if values.shape != (length,):
        raise ValueError(
            f"y has shape {values.shape}, but x has {length} frames; pass one label a frame"
        )
    if values.dtype.kind in "OUT":
        import pandas  # it knows every kind of missing value

        given = np.asarray(y, object)
        given = np.where(pandas.isna(given), "", given)
        entries = [None if entry in ("", -1, "-1") else entry for entry in given]
        if any(isinstance(entry, str) for entry in entries):
            names = sorted({str(entry) for entry in entries if entry is not None})
            index = {name: number for number, name in enumerate(names)}
            labels = [-1 if entry is None else index[str(entry)] for entry in entries]
            return as_labels(labels, length, MAX_CLASSES), names
        values = np.array([-1 if entry is None else entry for entry in entries])
    values = np.where(np.isnan(values), -1, values) if values.dtype.kind == "f" else values
    return as_labels(values, length, MAX_CLASSES), None


def as_rows(place: int | slice | Sequence[int], length: int) -> np.ndarray:
    if isinstance(place, slice):
        start, stop = place.start or 0, length if place.stop is None else place.stop
        if 0 <= start < stop <= length:
            return np.arange(start, stop, place.step)
    else:
        rows = np.ravel(place)
        if not rows.size or (rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < length):
            return rows.astype(np.int64)
    raise ValueError(
        f"a place is a position from 0 to {length - 1}, a list of them or a slice that holds "
        f"some, got {place!r:.60}"
    )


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


def bounds_of(recording: Recording) -> np.ndarray:
    return np.array([0, *recording.breaks, len(recording)])


def files_of(recording: Recording) -> np.ndarray:
    """Like `bounds_of`, but a gap in a file's clock does not part it."""
    firsts = [first for _, first in recording.parts]
    return np.array([*firsts, len(recording)]) if firsts else bounds_of(recording)


def chunks_of(recording: Recording) -> Iterator[tuple[slice, bool]]:
    """Rows to read at a time, none across a break, and whether they open a part."""
    size = max(1, min(_CHUNK_FRAMES, _CHUNK_VALUES // recording.read(slice(1)).size))
    for start, end in pairwise(bounds_of(recording).tolist()):
        for first in range(start, end, size):
            yield slice(first, min(first + size, end)), first == start


def hold_over_gaps(frames: np.ndarray, before: np.ndarray) -> np.ndarray:
    """A missing value repeats the one before it. `before` (D,) precedes the first row."""
    frames = np.vstack([before, frames])
    rows = np.where(np.isnan(frames), 0, np.arange(len(frames))[:, None])
    return np.take_along_axis(frames, np.maximum.accumulate(rows), 0)[1:]


def _require_like(layout: Layout, trained: Layout) -> None:
    differing = [key for key in _FORM if key in trained and layout.get(key) != trained[key]]
    if layout.get("named") and trained.get("named") and layout["columns"] != trained["columns"]:
        differing += ["columns"] * (sorted(layout["columns"]) == sorted(trained["columns"]))
    if differing:
        raise ValueError(
            f"the recording differs from the model's in its {differing[0]}; read it as in "
            "training, with open_recording(path, layout=model.layout)"
        )
