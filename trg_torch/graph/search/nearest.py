"""The exact nearest node to each query on a CPU, pruned by the sketch."""

from __future__ import annotations

import numpy as np

from trg_torch.graph.search.distance import distance
from trg_torch.graph.search.sketch import Sketches, coarse_bounds, fine_bound, survivors
from trg_torch.kernels import kernel
from trg_torch.kernels.simd import TILE


@kernel
def look_up(
    queries: np.ndarray, nodes: np.ndarray, sketches: Sketches, budget: float
) -> np.ndarray:
    """The nearest node, the older one in a tie, until the work per query exceeds `budget`."""
    rows, slack, gain, coarse, fine = sketches
    count, width = nodes.shape
    room = count // TILE * TILE + TILE
    bounds, no_reach = np.empty(room, np.float32), np.zeros(room, np.float32)
    queue, nearest = np.empty(room + 1, np.int64), np.empty(len(queries), np.int64)
    work = 0
    for t in range(len(queries)):
        if work > budget * (t + 32):
            return nearest[:t]
        coarse_bounds(rows[t], width, coarse, 0, count, bounds)
        node = _lowest(bounds, count)
        best = distance(queries, t, nodes, node)
        found = survivors(bounds, 0, count, best * gain, no_reach, slack[t], queue)
        work += found * fine.shape[1]
        for j in queue[:found]:
            allowed = best * gain + slack[t]
            if bounds[j] + fine_bound(rows, t, fine, j) <= allowed * allowed:
                length = distance(queries, t, nodes, j)
                work += 2 * width
                if length < best or (length == best and j < node):
                    node, best = j, length
        nearest[t] = node
    return nearest


@kernel
def _lowest(bounds: np.ndarray, count: int) -> int:
    """argmin. Floats that are not negative sort like their bits, and that minimum vectorises."""
    bits = bounds.view(np.int32)
    least = np.int64(bits[0]) << 32
    for node in range(count):
        least = min(least, np.int64(bits[node]) << 32 | node)
    return int(least & 0xFFFFFFFF)
