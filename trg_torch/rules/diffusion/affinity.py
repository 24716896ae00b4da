"""Edge weights for diffusion, free of the scale of the features."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph import TemporalGraph
from trg_torch.graph.edges import EdgeList
from trg_torch.graph.view import GraphView
from trg_torch.kernels import kernel, subroutine
from trg_torch.rules.diffusion.continuity import MoveStatistics, continuity, measure_moves
from trg_torch.rules.diffusion.solver import Adjacency

NEIGHBOURS = 10
_SHARPNESS = 4.0
_NEGLIGIBLE = 1e-4
_LEAST_DEGREE = 1e-3  # keeps an isolated node solvable


class _Pairs(NamedTuple):
    """Undirected edges, each listed once."""

    one: np.ndarray
    other: np.ndarray
    weight: np.ndarray


def diffusion_adjacency(
    graph: TemporalGraph, eta: float = 0.5, gamma: float | None = None
) -> Adjacency:
    """The weights that `TRG(eta=eta, gamma=gamma)` diffuses over. Its graph has 10 neighbours."""
    view = graph.view()
    factors = edge_factors(eta, 1 - eta if gamma is None else gamma)
    return build_adjacency(view, measure_moves(view), *factors)


def edge_factors(eta: float = 0.5, gamma: float = 0.5) -> tuple[float, float]:
    """The factors of spatial and of temporal edges, of which a node has far fewer."""
    return 2.0 * gamma, 4.0 * eta


def build_adjacency(
    graph: GraphView, moves: MoveStatistics, spatial: float, temporal: float
) -> Adjacency:
    """Spatial and temporal edges together, each kind scaled by its factor."""
    nodes, count = graph.num_nodes, 0
    room = nodes * NEIGHBOURS + len(graph.edges.node)
    pairs = _Pairs(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    if spatial > 0:
        first, weights = np.zeros(nodes + 1, np.int64), np.empty(NEIGHBOURS)
        count = _spatial_pairs(graph.near, graph.gap, spatial, pairs, first, weights)
    count = _temporal_pairs(graph.edges, moves, temporal, pairs, count, np.zeros(nodes))

    start, degree = np.zeros(nodes + 1, np.int64), np.full(nodes, _LEAST_DEGREE)
    adjacency = Adjacency(start, np.empty(2 * count, np.int32), np.empty(2 * count), degree)
    _sort_into_rows(pairs, count, adjacency, np.zeros(nodes, np.int64))
    return adjacency


@subroutine
def neighbour_weights(near: np.ndarray, gap: np.ndarray, row: int, out: np.ndarray) -> int:
    """Write the weights of a node's neighbours to `out`, and return how many it has."""
    count = 0
    while count < NEIGHBOURS and count < near.shape[1] and near[row, count] >= 0:
        count += 1
    for slot in range(count):
        ratio = gap[row, slot] / gap[row, count - 1] if gap[row, count - 1] > 0 else 0.0
        out[slot] = math.exp(-_SHARPNESS * (ratio * ratio))
    return count


@kernel(allocates=False)
def _spatial_pairs(
    near: np.ndarray,
    gap: np.ndarray,
    factor: float,
    pairs: _Pairs,
    first: np.ndarray,
    weights: np.ndarray,
) -> int:
    """List each node with its neighbours, from `first[node]` on. Mutual ones share a pair."""
    count = 0
    for i in range(len(near)):
        for slot in range(neighbour_weights(near, gap, i, weights)):
            j, pair = near[i, slot], count
            if j < i:
                for back in range(first[j], first[j + 1]):
                    pair = back if pairs.other[back] == i else pair
            if pair == count:
                pairs.one[pair], pairs.other[pair], pairs.weight[pair] = i, j, 0.0
                count += 1
            pairs.weight[pair] += factor * weights[slot]
        first[i + 1] = count
    return count


@kernel(allocates=False)
def _temporal_pairs(
    edges: EdgeList,
    moves: MoveStatistics,
    factor: float,
    pairs: _Pairs,
    count: int,
    traffic: np.ndarray,
) -> int:
    """Append the moves between nodes to the `count` pairs so far, and return the new count."""
    for edge in range(len(edges.node)):
        if edges.node[edge] != edges.predecessor[edge]:
            traffic[edges.node[edge]] += edges.moves[edge] / 2
            traffic[edges.predecessor[edge]] += edges.moves[edge] / 2
    for edge in range(len(edges.node)):
        i, j = edges.node[edge], edges.predecessor[edge]
        # As a share of the traffic, so that a much-visited region does not outweigh the rest.
        share = edges.moves[edge] / math.sqrt(max(traffic[i] * traffic[j], 1.0))
        weight = factor * share * continuity(edges.travel[edge] / edges.moves[edge], moves)
        if i != j and weight > _NEGLIGIBLE:
            pairs.one[count], pairs.other[count], pairs.weight[count] = i, j, weight
            count += 1
    return count


@kernel(allocates=False)
def _sort_into_rows(pairs: _Pairs, count: int, out: Adjacency, free: np.ndarray) -> None:
    """Enter each of the first `count` pairs in the rows of both its nodes."""
    for pair in range(count):
        free[pairs.one[pair]] += 1
        free[pairs.other[pair]] += 1
    for node in range(len(free)):
        out.start[node + 1], free[node] = out.start[node] + free[node], out.start[node]
    for pair in range(count):
        i, j = pairs.one[pair], pairs.other[pair]
        for _ in range(2):
            out.other[free[i]], out.weight[free[i]] = j, pairs.weight[pair]
            out.degree[i] += pairs.weight[pair]
            free[i] += 1
            i, j = j, i
