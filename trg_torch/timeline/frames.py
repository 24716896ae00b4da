"""The single-frame learner, and the pass that turns a recording into a `Signal` beside it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from trg_torch.features.encoding import FeatureState, encode_to_host
from trg_torch.model import TRG
from trg_torch.readers.recording import Recording
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.inputs import bounds_of, chunks_of
from trg_torch.timeline.signal import MOST_COLUMNS, Projection, Signal, is_ordered

_COMPARISONS = 3 * 10**9  # of a frame with a node, in one pass
_FEWEST_NODES = 2048
_NODES_BESIDE_WINDOWS = 4096
_RUNS, _RUN_VALUES = 16, 2**18


def node_budget(recording: Recording) -> int | None:
    """The `max_nodes` that bounds the cost of a pass, or None if the recording does that itself.

    Frames in order need fewer, since the windows then do most of the work.
    """
    length = len(recording)
    most = max(_FEWEST_NODES, _COMPARISONS // length)
    if length > _NODES_BESIDE_WINDOWS and is_ordered(_sample(recording)):
        most = min(most, _NODES_BESIDE_WINDOWS)
    return most if most < length else None


def feed(model: TRG, recording: Recording) -> None:
    """Grow the model's graph over the recording."""
    for rows, opens_part in chunks_of(recording):
        if opens_part:
            model.mark_break()
        model.partial_fit(recording.read(rows))


def fit_projection(model: TRG, recording: Recording) -> Projection:
    """From the graph's nodes where frames are encoded or wide, else from the rows themselves."""
    nodes = model.graph.view().positions
    if model.features is not None or nodes.shape[1] > MOST_COLUMNS:
        return Projection.to_columns(nodes)
    stride = len(recording) // 4096 + 1
    rows = [recording.read(rows)[::stride] for rows, _ in chunks_of(recording)]
    return Projection.to_columns(np.vstack(rows))


def vectors_of(
    model: TRG, recording: Recording, state: FeatureState = None
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, FeatureState]]:
    """Each chunk's rows, its vectors as the graph sees them, the same with NaN where a value was
    missing, and the state of the features after it. The first part goes on from `state`."""
    for rows, opens_part in chunks_of(recording):
        vectors, state = recording.read(rows), None if opens_part and rows.start else state
        if model.features is not None:
            vectors, state = encode_to_host(model.features, vectors, model.graph.device, state)
        vectors = with_gaps = model.graph.as_frames(vectors)
        # Principal components mix the columns, so they cannot leave a gap in one.
        if recording.read_with_gaps is not None and vectors.shape[1] <= MOST_COLUMNS:
            with_gaps = recording.read_with_gaps(rows)
        yield rows, vectors, with_gaps, state


def read_signal(
    model: TRG, recording: Recording, projection: Projection, hop: int | None
) -> tuple[Signal, np.ndarray | None]:
    """The signal, and the nearest node to the middle of each cell of `hop` frames, if any."""
    bounds, found = bounds_of(recording), []
    columns = np.empty((len(recording), projection.axes.shape[1]), np.float32)
    wanted = np.zeros(len(recording), np.bool_)
    if hop is not None:
        wanted[Grid(bounds, hop).middles] = True
    for rows, vectors, with_gaps, _ in vectors_of(model, recording):
        columns[rows] = projection(with_gaps)
        if wanted[rows].any():
            found.append(model.graph.nearest_nodes(vectors[wanted[rows]]))
    return Signal(columns, bounds, model.graph.device), np.concatenate(found) if found else None


def _sample(recording: Recording) -> np.ndarray:
    """Runs of raw frames from all along the recording, flat."""
    size = max(16, _RUN_VALUES // recording.read(slice(1)).size)
    size = min(size, 2048, len(recording) // _RUNS)
    starts = np.linspace(0, len(recording) - size, _RUNS).astype(np.int64).tolist()
    runs = [recording.read(slice(start, start + size)) for start in starts]
    return np.vstack([run.reshape(len(run), -1) for run in runs])
