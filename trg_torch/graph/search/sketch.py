"""Lower bounds on distances from a few principal components, for the search on a CPU.

An orthogonal projection never lengthens a vector, so a node whose sketch is far from a frame's
is far from the frame. The sketch decides what is skipped, never what is chosen.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph.search.distance import Centring
from trg_torch.kernels import subroutine
from trg_torch.kernels.simd import (
    LANES,
    TILE,
    lanes_within,
    lowest_bit,
    rough_squared_distance,
    tile_squared_distances,
)
from trg_torch.kernels.threads import serial_blas

COARSE = 32  # components compared for every node
FINE = 96  # further components, compared for the nodes that remain
_FIT_SAMPLE = 512
_MERGES_PER_FIT = 8
_PROJECTED_AT_ONCE = 64 * TILE


class Sketches(NamedTuple):
    """A block of frames and the nodes in sketch space.

    A pair at distance d has sketches at most `gain * d + slack[frame]` apart, rounding included.
    """

    frames: np.ndarray  # (T, COARSE + fine)
    slack: np.ndarray  # (T,)
    gain: float
    components: int  # the coarse ones in use
    coarse: np.ndarray  # (tiles, COARSE, TILE)
    fine: np.ndarray  # (capacity, fine)


class Candidates(NamedTuple):
    """The workspace of one frame's search."""

    bounds: np.ndarray  # squared coarse distance to each node
    reach: np.ndarray  # each node's distance to its last neighbour, in sketch units
    queue: np.ndarray  # the nodes that the bounds do not rule out

    @classmethod
    def allocate(cls, nodes: int) -> Candidates:
        room = nodes // TILE * TILE + TILE
        return cls(np.empty(room, np.float32), np.zeros(room, np.float32), np.empty(room, np.int64))


class Sketch:
    """The sketches of the nodes: a cache that is refitted as the graph grows."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.prunes_poorly = False  # set by the search, so that cdist serves the next block
        self._refit_at = self._merges = 0
        self._coarse = np.zeros((0, COARSE, TILE), np.float32)
        self._fine = np.zeros((0, 0), np.float32)

    def renumber(self, nodes: np.ndarray, capacity: int) -> None:
        """Some nodes have merged away. The axes serve on, until many nodes may be new."""
        self._merges += 1
        if self._merges >= _MERGES_PER_FIT or not self._refit_at:
            self.forget()
        else:
            self._sketch_nodes(nodes, capacity)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Sketch, ()

    @serial_blas
    def prepare(self, frames: np.ndarray, nodes: np.ndarray, capacity: int) -> Sketches:
        """Sketch `frames`, with room for `capacity` nodes; the search stores those it adds."""
        if len(nodes) >= self._refit_at:
            self._fit(nodes if len(nodes) else frames, nodes, capacity)
        self._reserve(capacity)
        rows, norms = self._project(frames)
        slack = 2 * self._error * norms + 1e-15
        gain = self._centring.scale * (1 + 2 * self._error)
        return Sketches(rows, slack, gain, min(frames.shape[1], COARSE), self._coarse, self._fine)

    def _fit(self, points: np.ndarray, nodes: np.ndarray, capacity: int) -> None:
        self._centring = Centring.fit(points)
        sample, _ = self._centring.apply(points[:: len(points) // _FIT_SAMPLE + 1])
        self._basis = _principal_axes(sample)
        width, components = self._basis.shape
        # The worst case of float32 dot products of that length, relative to the norm.
        self._error = math.sqrt(components) * (width + 4) * 2.0**-24 + 2e-5
        self._refit_at = max(128, 8 * len(nodes))
        self._sketch_nodes(nodes, capacity)

    @serial_blas
    def _sketch_nodes(self, nodes: np.ndarray, capacity: int) -> None:
        self._coarse = np.zeros((0, COARSE, TILE), np.float32)
        self._fine = np.zeros((0, self._basis.shape[1] - COARSE), np.float32)
        self._reserve(capacity)
        for start in range(0, len(nodes), _PROJECTED_AT_ONCE):
            rows, _ = self._project(nodes[start : start + _PROJECTED_AT_ONCE])
            tiles = _with_zero_rows(rows[:, :COARSE], -len(rows) % TILE).reshape(-1, TILE, COARSE)
            self._coarse[start // TILE :][: len(tiles)] = tiles.transpose(0, 2, 1)
            self._fine[start : start + len(rows)] = rows[:, COARSE:]

    def _project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centred, norms = self._centring.apply(points)
        return centred @ self._basis, norms

    def _reserve(self, capacity: int) -> None:
        missing = -(-capacity // TILE) * TILE - len(self._fine)
        if missing > 0:
            self._coarse = _with_zero_rows(self._coarse, missing // TILE)
            self._fine = _with_zero_rows(self._fine, missing)


def _with_zero_rows(array: np.ndarray, count: int) -> np.ndarray:
    grown = np.zeros((len(array) + count, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


def _principal_axes(sample: np.ndarray) -> np.ndarray:
    """(D, K) orthonormal columns, strongest first, padded with zeros to whole vectors."""
    width = sample.shape[1]
    rank = min(width, COARSE + FINE, max(COARSE, len(sample)))
    points = sample.astype(np.float64)
    mixture = np.random.default_rng(0).standard_normal((width, rank))
    axes, _ = np.linalg.qr(points.T @ (points @ mixture))
    projected = points @ axes
    _, rotation = np.linalg.eigh(projected.T @ projected)
    axes = axes @ rotation[:, ::-1]
    padding = max(COARSE - rank, -rank % LANES)
    return np.pad(axes, ((0, 0), (0, padding))).astype(np.float32, order="C")


@subroutine
def store_sketch(sketches: Sketches, t: int, node: int) -> None:
    """Frame `t` has become `node`."""
    for component in range(COARSE):
        sketches.coarse[node // TILE, component, node % TILE] = sketches.frames[t, component]
    for component in range(sketches.fine.shape[1]):
        sketches.fine[node, component] = sketches.frames[t, COARSE + component]


@subroutine
def coarse_bounds(sketches: Sketches, t: int, first: int, last: int, out: np.ndarray) -> None:
    """Squared coarse distances to the nodes `first` to `last`, rounded out to whole tiles."""
    frames, at = sketches.frames, t * sketches.frames.shape[1]
    for tile in range(first // TILE, (last + TILE - 1) // TILE):
        tile_squared_distances(
            out, tile, sketches.coarse, tile * COARSE, frames, at, sketches.components
        )


@subroutine
def fine_bound(frames: np.ndarray, t: int, fine: np.ndarray, node: int) -> float:
    """What the fine components add to the squared coarse distance."""
    count = fine.shape[1]
    return rough_squared_distance(frames, t * (COARSE + count) + COARSE, fine, node * count, count)


@subroutine
def list_candidates(
    candidates: Candidates, first: int, last: int, least: float, most: float, slack: float
) -> int:
    """Queue the nodes `first` to `last` whose bound is within their reach, and count them.

    A reach counts as at least `least` and at most `most`, and `slack` is added.
    """
    count = 0
    for tile in range(first // TILE, (last + TILE - 1) // TILE):
        lanes = lanes_within(candidates.bounds, candidates.reach, tile, least, most, slack)
        while lanes != 0:
            node = tile * TILE + lowest_bit(lanes)
            lanes &= lanes - 1
            if first <= node < last:
                candidates.queue[count] = node
                count += 1
    return count
