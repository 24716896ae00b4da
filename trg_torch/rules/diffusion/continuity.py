"""Telling a stream's moves within a scene from its cuts between scenes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph.search.distance import pair_distances
from trg_torch.graph.view import GraphView
from trg_torch.kernels import subroutine

_CUT = 1.7  # in median moves
_RANDOM_PAIRS = 512
_BANDS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5])  # quantiles of the distance of random pairs
_TOLERATED_CUTS = 0.1
_DRAWS = np.random.default_rng(0).random((2, _RANDOM_PAIRS))


class MoveStatistics(NamedTuple):
    """How the stream moves between nodes, and so which moves are cuts."""

    step: float  # the median move
    lengths: np.ndarray  # (6,) the borders of seven bands of length
    trust: np.ndarray  # (7,) near 1 where a band holds no cuts, near 0 where it holds many


NO_MOVES = MoveStatistics(0.0, np.zeros(len(_BANDS)), np.zeros(len(_BANDS) + 1))


def measure_moves(graph: GraphView) -> MoveStatistics:
    """Compare the moves with the distances of random pairs of frames, which is what cuts are.

    Moves beyond the median of those are taken for half of all cuts. That gives the share of cuts
    in each band of length, and it is 1 everywhere in a shuffled stream.
    """
    edges = graph.edges
    between = edges.node != edges.predecessor
    if not between.any():
        return NO_MOVES
    visits = np.cumsum(graph.visits)
    one, other = np.searchsorted(visits, _DRAWS * visits[-1], side="right")
    chance = np.sort(pair_distances(graph.positions, one, graph.positions, other)[one != other])
    if not len(chance):
        return NO_MOVES
    moves = edges.moves[between]
    lengths = edges.travel[between] / moves
    order = np.argsort(lengths)
    shorter = np.cumsum(moves[order])
    median = lengths[order[np.searchsorted(shorter, shorter[-1] / 2)]]

    borders = chance[(_BANDS * len(chance)).astype(np.int64)]
    in_band = np.bincount(np.searchsorted(borders, lengths, "right"), moves, len(borders) + 1)
    cuts = 2 * (in_band[-1] + 1) * np.diff(_BANDS, prepend=0, append=1)
    cut_share = np.minimum.accumulate((cuts / np.maximum(in_band, 1e-9))[::-1])[::-1]
    return MoveStatistics(float(median), borders, np.exp(-cut_share / _TOLERATED_CUTS))


@subroutine
def continuity(length: float, moves: MoveStatistics) -> float:
    """The weight of a move: near 1 inside a scene, near 0 across a cut."""
    if moves.step <= 0:
        return 0.0
    band = 0
    while band < len(moves.lengths) and moves.lengths[band] <= length:
        band += 1
    ratio = min(length / (_CUT * moves.step), 10.0)
    return moves.trust[band] * math.exp(-(ratio * ratio) * (ratio * ratio))
