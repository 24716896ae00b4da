"""A `Recording` as the learners take it: encoded, in chunks, and with its parts and its rate."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from torch import nn

from trg_torch.checks.inputs import as_frames
from trg_torch.features.encoding import FeatureState, encode_to_host
from trg_torch.progress import tracked
from trg_torch.readers.recording import Recording
from trg_torch.readers.storage import DiskArray

_FRAMES_FOR_A_RATE = 10
_CHUNK_FRAMES = 2**15
_CHUNK_VALUES = 2**22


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
    rate = len(recording) >= _FRAMES_FOR_A_RATE and learnt_at and recording.rate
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
