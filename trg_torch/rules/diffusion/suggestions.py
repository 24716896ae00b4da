"""Choosing the frames most worth labelling."""

from __future__ import annotations

import heapq

import numpy as np

from trg_torch.graph.view import GraphView
from trg_torch.kernels.threads import serial_blas
from trg_torch.rules.diffusion.affinity import build_adjacency, edge_factors
from trg_torch.rules.diffusion.continuity import measure_moves
from trg_torch.rules.diffusion.propagation import StoppingRule
from trg_torch.rules.diffusion.solver import Adjacency, solve

_DIMENSIONS = 64
_CANDIDATES = 4096
_LEAK = 1e-2
_STOP = StoppingRule(tolerance=1e-3, iterations=200)
_ROUNDS = 2
_SURE = 0.25


@serial_blas
def suggest_nodes(view: GraphView, labelled: np.ndarray, values: np.ndarray, k: int) -> np.ndarray:
    """Up to `k` unlabelled nodes, each in turn the one that best stands for what is uncovered.

    Nodes are weighted by their frames and by how undecided their `values` are. They are compared
    under diffusion, so a suggestion is central to a region through which its label will spread.
    """
    rng = np.random.default_rng(0)
    graph = build_adjacency(view, measure_moves(view), *edge_factors())
    places = diffusion_coordinates(graph, rng, _DIMENSIONS, _LEAK, _STOP)
    weight = view.visits * _uncertainty(values)
    pool = rng.permutation(np.flatnonzero(~labelled))[: max(_CANDIDATES, 2 * k)]
    points, weight = places[pool], weight[pool].astype(np.float32)

    covered = np.zeros(len(pool), np.float32)
    known = places[labelled]
    for first in range(0, len(known), 1024):
        covered = np.maximum(covered, (points @ known[first : first + 1024].T).max(1))

    def gain(candidate: int) -> float:
        return float(np.maximum(points @ points[candidate] - covered, 0) @ weight)

    # Gains only fall as cover grows, so a stale gain is a bound and few need recomputing.
    queue = [(-gain(candidate), candidate) for candidate in range(len(pool))]
    heapq.heapify(queue)
    chosen: list[int] = []
    while queue and len(chosen) < k:
        _, candidate = heapq.heappop(queue)
        entry = (-gain(candidate), candidate)
        if queue and entry > queue[0]:
            heapq.heappush(queue, entry)
        else:
            chosen.append(candidate)
            covered = np.maximum(covered, points @ points[candidate])
    return pool[np.array(chosen, np.int64)]


def _uncertainty(values: np.ndarray) -> np.ndarray:
    """(M,): higher where the runner-up is close to the best class, or nothing is known."""
    ranked = np.sort(np.pad(values.clip(0), ((0, 0), (1, 0))), axis=1)
    best, second = ranked[:, -1], ranked[:, -2]
    return _SURE + np.divide(second, best, out=np.ones_like(best), where=best > 0)


def diffusion_coordinates(
    graph: Adjacency, rng: np.random.Generator, dimensions: int, leak: float, stop: StoppingRule
) -> np.ndarray:
    """Unit rows (M, dimensions) of diffused noise: alike for nodes that share their labels' fate.

    The larger the `leak`, the nearer two nodes must be to count as alike.
    """
    degree = graph.degree[:, None]
    field = rng.standard_normal((len(degree), dimensions)) / np.sqrt(degree)
    for _ in range(_ROUNDS):
        field -= (field * degree).sum(0) / degree.sum()
        field = solve(graph, (1 + leak) * graph.degree, field * degree, None, *stop)
    lengths = np.linalg.norm(field, axis=1, keepdims=True)
    return (field / np.maximum(lengths, 1e-300)).astype(np.float32)
