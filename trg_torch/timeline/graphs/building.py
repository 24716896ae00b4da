"""Building the graphs over windows. Labels play no part in it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from trg_torch.features.windows import WEIGHTS
from trg_torch.graph import TemporalGraph
from trg_torch.graph.view import GraphView
from trg_torch.rules.diffusion.affinity import NEIGHBOURS
from trg_torch.timeline.graphs.view import View
from trg_torch.timeline.grid import Grid, power_of_two
from trg_torch.timeline.signal import Projection, Signal

MOST_NODES = 3072
_NODES_A_WINDOW = 4
_COMPONENTS = 32
_LONGEST = 512  # frames, unless the recording is very long
_FEWEST_WINDOWS = 10
_SHORTEST_MOVEMENT = 8
_MOVEMENT = ("spread", "bands", "tilt")  # blind to level and sign, and so to how a sensor is worn
_OUTLIER = 8.0


def windows_to_try(length: int, finest: int) -> list[int]:
    """Powers of two above 1 that a recording of `length` frames has room for."""
    longest = min(_LONGEST * finest, length // _FEWEST_WINDOWS)
    return [1 << k for k in range(1, longest.bit_length()) if 1 << k >= finest]


def build_views(
    signal: Signal, windows: list[int], finest: int, settings: dict[str, Any]
) -> list[View]:
    """The graphs for each of the `windows`, on cells of at least `finest` frames."""

    def build(window: int) -> list[View]:
        return list(_window_views(signal, window, finest, settings))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "epsilon=")  # here every cell is meant to be a node
        return [view for views in signal.map(build, windows) for view in views]


def _window_views(
    signal: Signal, window: int, finest: int, settings: dict[str, Any]
) -> Iterator[View]:
    """The graph over all statistics of such windows, then the one over their movement alone."""
    grid = Grid(signal.bounds, max(finest, power_of_two(window / _NODES_A_WINDOW)))
    pieces = list(signal.statistics(window, grid))
    statistics = {
        name: _standardised(np.concatenate([piece.pop(name) for piece in pieces]), name)
        for name in list(pieces[0])
    }
    kinds = {"all": tuple(statistics), "movement": _MOVEMENT}
    for kind in ["all"] + ["movement"] * (window >= _SHORTEST_MOVEMENT):
        parts = [statistics[name] for name in kinds[kind]]
        points = _embedded(parts)
        graph, nodes = _grow(points, grid, signal, settings)
        yield View(window, kind, _with_all_moves(graph, points, nodes, grid), grid, nodes, settings)


def _standardised(values: np.ndarray, name: str) -> np.ndarray:
    """In place: each column counts alike, and together they count for the statistic's weight."""
    sample = np.ma.masked_invalid(values[:: len(values) // 4096 + 1].astype(np.float64))
    spread = sample.std(0).filled(0)
    values -= sample.mean(0).filled(0).astype(np.float32)
    # A column that hardly moves holds only rounding.
    values /= np.maximum(spread, 1e-3).astype(np.float32)
    np.nan_to_num(values, copy=False).clip(-_OUTLIER, _OUTLIER, out=values)
    values *= WEIGHTS[name] / math.sqrt(values.shape[1])
    return values


def _embedded(parts: list[np.ndarray]) -> np.ndarray:
    """The parts side by side, cut down to their principal components."""
    stride = len(parts[0]) // 2048 + 1
    axes = Projection.principal(np.hstack([part[::stride] for part in parts]), _COMPONENTS).axes
    rows = np.split(axes.astype(np.float32), np.cumsum([part.shape[1] for part in parts])[:-1])
    points = parts[0] @ rows[0]
    for part, own in zip(parts[1:], rows[1:], strict=True):
        points += part @ own
    return points


def _grow(
    points: np.ndarray, grid: Grid, signal: Signal, settings: dict[str, Any]
) -> tuple[TemporalGraph, np.ndarray]:
    """A graph over evenly spaced cells, and the node nearest to every cell."""
    fed = np.linspace(0, len(points) - 1, min(len(points), MOST_NODES)).astype(np.int64)
    epsilon = 0.0 if settings["epsilon"] == "auto" else settings["epsilon"]
    graph = TemporalGraph(
        epsilon, sigma=1.0, neighbours=NEIGHBOURS, adaptive_radius=settings["adaptive_radius"]
    ).to(signal.device)
    nodes = np.full(len(points), -1)
    for cells in np.split(fed, np.flatnonzero(np.diff(grid.part[fed])) + 1):
        graph.mark_break()
        nodes[cells] = graph(points[cells]).numpy(force=True)
    if (rest := nodes < 0).any():
        nodes[rest] = graph.nearest_nodes(points[rest])
    return graph, nodes


def _with_all_moves(
    graph: TemporalGraph, points: np.ndarray, nodes: np.ndarray, grid: Grid
) -> GraphView:
    """The graph with the temporal edges of every cell, also of those that it was not fed."""
    view, follows = graph.view(), np.flatnonzero(~grid.opens_part)
    if view.num_frames == len(points):
        return view
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)[follows - 1]
    pairs, edge = np.unique(
        nodes[follows] * view.num_nodes + nodes[follows - 1], return_inverse=True
    )
    node, predecessor = (own.astype(np.int32) for own in np.divmod(pairs, view.num_nodes))
    moves, travel = np.bincount(edge), np.bincount(edge, lengths).astype(np.float64)
    edges = view.edges._replace(node=node, predecessor=predecessor, moves=moves, travel=travel)
    return view._replace(edges=edges, visits=np.bincount(nodes, minlength=view.num_nodes))
