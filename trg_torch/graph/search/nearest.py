"""The exact nearest node to each query on a CPU, pruned by the sketch."""

from __future__ import annotations

import numpy as np

from trg_torch.graph.search.distance import distance
from trg_torch.graph.search.sketch import (
    Candidates,
    Sketches,
    coarse_bounds,
    fine_bound,
    list_candidates,
)
from trg_torch.kernels import kernel, subroutine


def look_up(
    queries: np.ndarray, nodes: np.ndarray, sketches: Sketches, budget: float
) -> np.ndarray:
    """The nearest node, the older one in a tie, until the work per query exceeds `budget`."""
    candidates, nearest = Candidates.allocate(len(nodes)), np.empty(len(queries), np.int64)
    done = _look_up(
        queries, nodes, sketches, budget, candidates, candidates.bounds.view(np.int32), nearest
    )
    return nearest[:done]


@kernel(allocates=False)
def _look_up(
    queries: np.ndarray,
    nodes: np.ndarray,
    sketches: Sketches,
    budget: float,
    candidates: Candidates,
    bound_bits: np.ndarray,
    nearest: np.ndarray,
) -> int:
    count, work = len(nodes), 0
    for t in range(len(queries)):
        if work > budget * (t + 32):
            return t
        coarse_bounds(sketches, t, 0, count, candidates.bounds)
        node = _argmin(bound_bits, count)
        best, slack = distance(queries, t, nodes, node), sketches.slack[t]
        limit = best * sketches.gain
        for slot in range(list_candidates(candidates, 0, count, limit, limit, slack)):
            j, allowed = candidates.queue[slot], best * sketches.gain + slack
            work += sketches.fine.shape[1]
            fine = fine_bound(sketches.frames, t, sketches.fine, j)
            if candidates.bounds[j] + fine <= allowed * allowed:
                length = distance(queries, t, nodes, j)
                work += 2 * nodes.shape[1]
                if length < best or (length == best and j < node):
                    node, best = j, length
        nearest[t] = node
    return len(queries)


@subroutine
def _argmin(bits: np.ndarray, count: int) -> int:
    """Floats that are not negative sort like their `bits`, and that minimum vectorises."""
    least = bits[0] << 32
    for node in range(count):
        key = bits[node] << 32 | node
        least = key if key < least else least
    return least & 0xFFFFFFFF
