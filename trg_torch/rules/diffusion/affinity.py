"""Edge weights for diffusion, free of the scale of the features."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph.growth import Growth
from trg_torch.graph.search.distance import pair_distances
from trg_torch.kernels import kernel
from trg_torch.rules.diffusion.solver import Adjacency

NEIGHBOURS = 10
_SHARPNESS = 4.0
_CUT = 1.7  # in median moves
_RANDOM_PAIRS = 512
_BANDS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5])  # quantiles of the distance of random pairs
_TOLERATED_CUTS = 0.1
_DRAWS = np.random.default_rng(0).random((2, _RANDOM_PAIRS))


class Pace(NamedTuple):
    """How the stream moves between nodes, and so which moves are cuts."""

    step: float  # the median move
    lengths: np.ndarray  # (6,) the borders of seven bands of length
    trust: np.ndarray  # (7,) near 1 where a band holds no cuts, near 0 where it holds many


UNKNOWN_PACE = Pace(0.0, np.zeros(len(_BANDS)), np.zeros(len(_BANDS) + 1))


def measure_pace(growth: Growth) -> Pace:
    """Compare the moves with the distances of random pairs of frames, which is what cuts are.

    Moves beyond the median of those are taken for half of all cuts. That gives the share of cuts
    in each band of length, and it is 1 everywhere in a shuffled stream.
    """
    edges = growth.edges.arrays()
    between = edges["node"] != edges["predecessor"]
    visits = np.cumsum(growth.nodes.visits[: growth.nodes.count])
    one, other = np.searchsorted(visits, _DRAWS * visits[-1], side="right")
    chance = np.sort(pair_distances(growth.positions, one, growth.positions, other)[one != other])
    if not between.any() or not len(chance):
        return UNKNOWN_PACE
    moves = edges["moves"][between]
    lengths = edges["travel"][between] / moves
    order = np.argsort(lengths)
    shorter = np.cumsum(moves[order])
    median = lengths[order[np.searchsorted(shorter, shorter[-1] / 2)]]

    borders = chance[(_BANDS * len(chance)).astype(np.int64)]
    in_band = np.bincount(np.searchsorted(borders, lengths, "right"), moves, len(borders) + 1)
    cuts = 2 * (in_band[-1] + 1) * np.diff(_BANDS, prepend=0, append=1)
    cut_share = np.minimum.accumulate((cuts / np.maximum(in_band, 1e-9))[::-1])[::-1]
    return Pace(float(median), borders, np.exp(-cut_share / _TOLERATED_CUTS))


def edge_factors(eta: float = 0.5, gamma: float = 0.5) -> tuple[float, float]:
    """The factors of spatial and of temporal edges, of which a node has far fewer."""
    return 2 * gamma, 4 * eta


def build_adjacency(growth: Growth, pace: Pace, spatial: float, temporal: float) -> Adjacency:
    """Spatial and temporal edges together, each kind scaled by its factor."""
    nodes, edges = growth.nodes, growth.edges.arrays()
    return _assemble(
        nodes.near, nodes.gap, nodes.count, edges["node"], edges["predecessor"], edges["moves"],
        edges["travel"], pace, spatial, temporal
    )  # fmt: skip


@kernel
def continuity(length: float, pace: Pace) -> float:
    """The weight of a move: near 1 inside a scene, near 0 across a cut."""
    if pace.step <= 0:
        return 0.0
    trust = pace.trust[np.searchsorted(pace.lengths, length, "right")]
    return trust * math.exp(-(min(length / (_CUT * pace.step), 10.0) ** 4))


@kernel
def closeness(near: np.ndarray, gap: np.ndarray, row: int, out: np.ndarray) -> int:
    """Write the weights of a node's neighbours to `out`, and return how many it has."""
    count = 0
    while count < min(NEIGHBOURS, near.shape[1]) and near[row, count] >= 0:
        count += 1
    for slot in range(count):
        out[slot] = math.exp(-_SHARPNESS * (gap[row, slot] / gap[row, count - 1]) ** 2)
    return count


@kernel
def _assemble(
    near: np.ndarray, gap: np.ndarray, count: int, node: np.ndarray, predecessor: np.ndarray,
    moves: np.ndarray, travel: np.ndarray, pace: Pace, spatial: float, temporal: float,
) -> Adjacency:  # fmt: skip
    most = count * NEIGHBOURS + len(node)
    ends, weights = np.empty((most, 2), np.int32), np.empty(most)
    own, first, pairs = np.empty(NEIGHBOURS), np.zeros(count + 1, np.int64), 0
    for i in range(count if spatial > 0 else 0):
        for slot in range(closeness(near, gap, i, own)):
            j, mutual = near[i, slot], -1
            for back in range(first[j], first[j + 1]) if j < i else range(0):
                mutual = back if ends[back, 1] == i else mutual
            if mutual >= 0:
                weights[mutual] += spatial * own[slot]
            else:
                ends[pairs, 0], ends[pairs, 1], weights[pairs] = i, j, spatial * own[slot]
                pairs += 1
        first[i + 1] = pairs
    traffic = np.zeros(count)
    for e in range(len(node)):
        if node[e] != predecessor[e]:
            traffic[node[e]] += moves[e] / 2
            traffic[predecessor[e]] += moves[e] / 2
    for e in range(len(node)):
        if node[e] == predecessor[e]:
            continue
        # As a share of the traffic, so that a much-visited region does not outweigh the rest.
        share = moves[e] / math.sqrt(max(traffic[node[e]] * traffic[predecessor[e]], 1))
        weight = temporal * share * continuity(travel[e] / moves[e], pace)
        if weight > 1e-4:
            ends[pairs, 0], ends[pairs, 1], weights[pairs] = node[e], predecessor[e], weight
            pairs += 1

    start = np.zeros(count + 1, np.int64)
    for pair in range(pairs):
        start[ends[pair, 0] + 1] += 1
        start[ends[pair, 1] + 1] += 1
    start = np.cumsum(start)
    free = start.copy()
    other, weight_of = np.empty(2 * pairs, np.int32), np.empty(2 * pairs)
    degree = np.full(count, 1e-3)  # keeps an isolated node solvable
    for pair in range(pairs):
        for side in range(2):
            i = ends[pair, side]
            other[free[i]], weight_of[free[i]] = ends[pair, 1 - side], weights[pair]
            free[i] += 1
            degree[i] += weights[pair]
    return Adjacency(start, other, weight_of, degree)
