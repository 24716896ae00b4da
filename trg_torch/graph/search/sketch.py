"""Lower bounds on distances from a few principal components, for the search on a CPU.

An orthogonal projection never lengthens a vector, so a node whose sketch is far from a frame's
is far from the frame. The sketch decides what is skipped, never what is chosen.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph.search.distance import REORDER, Centring
from trg_torch.kernels import kernel
from trg_torch.kernels.simd import TILE, squared_gaps

COARSE = 32  # components compared for every node
FINE = 96  # further components, compared for the nodes that remain
_FIT_SAMPLE = 512


class Sketches(NamedTuple):
    """A block of frames and the nodes in sketch space.

    A pair at distance d has sketches at most `gain * d + slack[frame]` apart, rounding included.
    """

    frames: np.ndarray  # (T, COARSE + fine)
    slack: np.ndarray  # (T,)
    gain: float
    coarse: np.ndarray  # (tiles * COARSE * TILE,)
    fine: np.ndarray  # (capacity, fine)


class Sketch:
    """The sketches of the nodes: a cache that is refitted as the graph grows."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.outrun = False  # set by the search when cdist would serve the next block better
        self._refit_at = 0
        self._coarse = np.zeros(0, np.float32)
        self._fine = np.zeros((0, 0), np.float32)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Sketch, ()

    def prepare(self, frames: np.ndarray, nodes: np.ndarray, capacity: int) -> Sketches:
        """Sketch `frames`, with room for `capacity` nodes; the search stores those it adds."""
        if len(nodes) >= self._refit_at:
            self._fit(nodes if len(nodes) else frames, nodes, capacity)
        self._reserve(capacity)
        rows, norms = self._project(frames)
        slack = 2 * self._error * norms + 1e-15
        gain = self._centring.scale * (1 + 2 * self._error)
        return Sketches(rows, slack, gain, self._coarse, self._fine)

    def _fit(self, points: np.ndarray, nodes: np.ndarray, capacity: int) -> None:
        self._centring = Centring.fit(points)
        sample, _ = self._centring.apply(points[:: len(points) // _FIT_SAMPLE + 1])
        self._basis = _principal_axes(sample)
        width, components = self._basis.shape
        # The worst case of float32 dot products of that length, relative to the norm.
        self._error = math.sqrt(components) * (width + 4) * 2.0**-24 + 2e-5
        self._refit_at = max(128, 8 * len(nodes))
        self._coarse = np.zeros(0, np.float32)
        self._fine = np.zeros((0, components - COARSE), np.float32)
        self._reserve(capacity)
        for start in range(0, len(nodes), 4096):
            rows, _ = self._project(nodes[start : start + 4096])
            _store_all(rows, self._coarse, self._fine, start)

    def _project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centred, norms = self._centring.apply(points)
        return centred @ self._basis, norms

    def _reserve(self, capacity: int) -> None:
        missing = -(-capacity // TILE) * TILE - len(self._fine)
        if missing > 0:
            self._coarse = np.pad(self._coarse, (0, missing * COARSE))
            self._fine = np.pad(self._fine, ((0, missing), (0, 0)))


def _principal_axes(sample: np.ndarray) -> np.ndarray:
    """(D, K) orthonormal columns, strongest first, padded with zeros to at least COARSE."""
    width = sample.shape[1]
    rank = min(width, COARSE + FINE, max(COARSE, len(sample)))
    points = sample.astype(np.float64)
    mixture = np.random.default_rng(0).standard_normal((width, rank))
    axes, _ = np.linalg.qr(points.T @ (points @ mixture))
    projected = points @ axes
    _, rotation = np.linalg.eigh(projected.T @ projected)
    axes = axes @ rotation[:, ::-1]
    return np.pad(axes, ((0, 0), (0, max(0, COARSE - rank)))).astype(np.float32, order="C")


@kernel
def store(rows: np.ndarray, row: int, coarse: np.ndarray, fine: np.ndarray, node: int) -> None:
    base = node // TILE * TILE * COARSE + node % TILE
    for component in range(COARSE):
        coarse[base + component * TILE] = rows[row, component]
    for component in range(fine.shape[1]):
        fine[node, component] = rows[row, COARSE + component]


@kernel
def _store_all(rows: np.ndarray, coarse: np.ndarray, fine: np.ndarray, first: int) -> None:
    for row in range(len(rows)):
        store(rows, row, coarse, fine, first + row)


@kernel
def coarse_bounds(
    frame: np.ndarray, width: int, coarse: np.ndarray, first: int, last: int, out: np.ndarray
) -> None:
    """Squared coarse distances to the nodes `first` to `last`, rounded out to whole tiles."""
    for tile in range(first // TILE, (last + TILE - 1) // TILE):
        squared_gaps(out, coarse, frame, tile, tile * COARSE, min(width, COARSE))


@kernel(fastmath=REORDER)
def fine_bound(frames: np.ndarray, row: int, fine: np.ndarray, node: int) -> float:
    """What the fine components add to the squared coarse distance."""
    total = np.float32(0)
    for component in range(fine.shape[1]):
        gap = frames[row, COARSE + component] - fine[node, component]
        total += gap * gap
    return float(total)


@kernel(fastmath=REORDER)
def survivors(
    bounds: np.ndarray, first: int, count: int, limit: float, own: np.ndarray, slack: float,
    out: np.ndarray,
) -> int:  # fmt: skip
    """List the nodes from `first` on whose bound is within `limit` or their `own`, plus slack."""
    found = 0
    floor, margin = np.float32(limit), np.float32(slack)
    close = np.empty(TILE, np.bool_)
    words = close.view(np.uint64)
    for base in range(first // TILE * TILE, count, TILE):
        tile_bounds, tile_own = bounds[base:], own[base:]
        for lane in range(TILE):
            allowed = max(floor, tile_own[lane]) + margin
            close[lane] = tile_bounds[lane] <= allowed * allowed
        for word in range(TILE // 8):
            if words[word]:
                for lane in range(8 * word, 8 * word + 8):
                    out[found] = base + lane
                    found += close[lane] & (first <= base + lane < count)
    return found
