"""Arrays and DataFrames as users pass them, or lists of them, turned into a `Recording`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.sparse import issparse
from torch import nn

from trg_torch.checks.columns import column_names, in_column_order
from trg_torch.checks.inputs import as_numbers
from trg_torch.readers.joining import join
from trg_torch.readers.recording import Layout, Recording, unlabelled
from trg_torch.readers.scaling import scale_columns
from trg_torch.timeline.given import in_known_classes
from trg_torch.timeline.inputs import hold_over_gaps
from trg_torch.timeline.time_index import as_one_file, set_time_index, take_clock

_FORM = "width", "scaling", "sample_rate", "bands", "frame_size"


def is_several(x: Any, y: Any, features: nn.Module | None, trained: Layout | None) -> bool:
    """Whether `x` is a list of recordings, and not of frames."""
    if not (isinstance(x, list | tuple) or getattr(x, "dtype", None) == np.dtype(object)):
        return False
    if not (len(x) and (isinstance(x[0], Recording) or getattr(x[0], "ndim", 0))):
        return False
    if (
        isinstance(x[0], Recording)
        or hasattr(x[0], "columns")
        or len({len(item) for item in x}) > 1
    ):
        return True
    each_labelled = isinstance(y, list | tuple) and any(np.ndim(labels) for labels in y)
    frame_axes = (trained or {}).get("frame_axes", 1 if features is None else np.inf)
    return each_labelled or bool(x[0].ndim > frame_axes)


def as_recording(
    x: Any,
    breaks: Sequence[int],
    *,
    several: bool,
    features: nn.Module | None,
    scaling: str,
    trained: Layout | None,
) -> Recording:
    """`x` with its columns matched and scaled as in the `trained` layout, or by its own figures.

    A `Recording` is taken as it was read.
    """
    if len(breaks) and (several or isinstance(x, Recording)):
        raise ValueError(
            "a Recording or a list of recordings knows its own breaks; leave out breaks="
        )
    if isinstance(x, Recording):
        _require_like(x.layout, trained or {})
        return x
    parts: list[Recording] = []
    for item in x if several else [x]:
        like = trained or (parts[0].layout if parts else {})
        parts.append(
            _unscaled(item, like)
            if isinstance(item, Recording)
            else _of_frames(item, breaks, features, like)
        )
    recording = _joined(parts) if several else parts[0]
    if "columns" not in recording.layout:
        if scaling == "columns" and not trained:
            warnings.warn(
                'scaling="columns" is not used: these frames have no columns', stacklevel=4
            )
        return recording
    # A network's weights expect the units that they were trained on.
    if scaling == "auto" and features is not None and next(features.parameters(), None) is not None:
        scaling = "none"
    # A few frames of a live stream say nothing of the range.
    scale_columns(
        recording,
        scaling,
        trained | {"ranges": None} if trained and len(recording) < 100 else trained,
    )
    layout = recording.layout
    if features is not None and not (layout["named"] or layout["scaling"]):  # flat pictures, say
        recording.layout = {key: layout[key] for key in ("kind", "frame_axes") if key in layout}
    return recording


def _of_frames(
    x: Any, breaks: Sequence[int], features: nn.Module | None, like: Layout
) -> Recording:
    index, starts = None, list(as_numbers("breaks", breaks))
    if hasattr(x, "iloc"):
        if x.index.nlevels > 1:  # the outer levels tell the recordings apart
            starts += list(np.flatnonzero(np.diff(x.index.droplevel(-1).factorize()[0])) + 1)
        table, index = take_clock(x if x.ndim == 2 else x.to_frame(), like.get("columns", []))
        x = table if x.ndim == 2 else x
    if like.get("columns") and like.get("named", True):
        x = in_column_order(x, tuple(like["columns"]))
    frames = _as_array(x)
    if any(place % 1 or not 0 <= place <= len(frames) for place in starts):
        raise ValueError(f"breaks must be positions from 0 to {len(frames)}, got {list(breaks)}")
    starts = sorted({int(place) for place in starts} - {0, len(frames)})
    layout = {"kind": "array", "frame_axes": frames.ndim - 1}
    recording = Recording("array", frames.__getitem__, unlabelled(len(frames)), layout)
    if index is not None:
        set_time_index(recording, index, starts, like)
    recording.breaks = sorted({*recording.breaks, *starts})
    if features is None or frames.ndim == 2:
        _set_columns(recording, frames, column_names(x), like, filled=features is None)
    return recording


def _as_array(x: Any) -> np.ndarray:
    if issparse(x):
        raise TypeError("sparse input is not supported; pass x.toarray()")
    if isinstance(x, np.ndarray) and x.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass its real and imaginary parts as columns")
    frames = as_numbers(
        "x", x.astype(float) if isinstance(x, np.ndarray) and x.dtype == object else x
    )
    if frames.ndim == 0 or not len(frames):
        raise ValueError(f"x has shape {frames.shape}; a recording needs at least one frame")
    if not frames.size:
        raise ValueError(
            f"x has 0 feature(s) (shape={frames.shape}) while a minimum of 1 is required."
        )
    return frames


def _set_columns(
    recording: Recording,
    frames: np.ndarray,
    names: Sequence[str] | None,
    like: Layout,
    *,
    filled: bool,
) -> None:
    if frames.ndim > 2:
        raise ValueError(
            f"x must have shape (frames, columns), got {frames.shape}; for pictures, pass a "
            "module such as Gradients() as features="
        )
    flat, frames = frames.ndim == 1, frames.reshape(len(frames), -1)
    if (width := frames.shape[1]) != like.get("width", width):
        mend = "Reshape your data: pass one frame as x[None]" if flat else "Pass the same columns"
        raise ValueError(
            f"X has {width} features, but Segmenter is expecting {like['width']} features as "
            f"input. {mend}"
        )
    if np.isinf(frames).any():
        row = np.isinf(frames).any(1).argmax()
        raise ValueError(f"x holds Inf in row {row}; mark a missing value with NaN")
    recording.read = frames.__getitem__
    if filled and np.isnan(frames).any():
        recording.read_with_gaps = frames.__getitem__
        first = frames[np.isnan(frames).argmin(0), np.arange(width)]
        recording.read = hold_over_gaps(frames, np.nan_to_num(first)).__getitem__
    columns = list(names or map(str, range(1, width + 1)))
    recording.layout |= {"width": width, "columns": columns, "named": names is not None}


def _unscaled(recording: Recording, like: Layout) -> Recording:
    """Files that were opened apart were scaled apart."""
    _require_like(recording.layout, {key: like[key] for key in like if key != "scaling"})
    copy = replace(recording, layout=dict(recording.layout), notes=[])
    if scaling := copy.layout.get("scaling"):
        scale, centre = np.array(scaling["scale"]), np.array(scaling["centre"])
        copy.read = lambda rows: recording.read(rows) * scale + centre
        if (with_gaps := recording.read_with_gaps) is not None:
            copy.read_with_gaps = lambda rows: with_gaps(rows) * scale + centre
    return copy


def _joined(parts: list[Recording]) -> Recording:
    names: list[str] | None = []
    for part in parts:
        labels, names = in_known_classes(part.labels.numpy(), part.class_names, names, 0)
        part.labels = torch.from_numpy(labels)
        part.stated = [as_one_file(part)]
    recording = join([Path(f"x[{number}]") for number in range(len(parts))], parts)
    recording.class_names = names or []
    for note in recording.notes:
        if note.startswith("The rates differ"):
            warnings.warn(note.rstrip("."), stacklevel=5)
    return recording


def _require_like(layout: Layout, trained: Layout) -> None:
    differing = [key for key in _FORM if key in trained and layout.get(key) != trained[key]]
    if layout.get("named") and trained.get("named") and layout["columns"] != trained["columns"]:
        differing += ["columns"] * (sorted(layout["columns"]) == sorted(trained["columns"]))
    if differing:
        raise ValueError(
            f"the recording differs from the model's in its {differing[0]}; read it as in "
            "training, with open_recording(path, layout=model.layout)"
        )
