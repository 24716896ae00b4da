"""Undoing Poisson learning's leaning toward classes of equal size."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.rules.diffusion.solver import Adjacency

_CLEARLY_BETTER = 0.3  # the inner set must leak at most this much of what the whole one does


class _Ranking(NamedTuple):
    order: np.ndarray  # the nodes, surest first
    winner: np.ndarray  # each node's best class
    margin: np.ndarray  # its lead over the second best
    labels: np.ndarray  # the node's labels of that class


class _Sweep(NamedTuple):
    """For each class, of the nodes swept so far."""

    labels_outside: np.ndarray
    cut: np.ndarray
    volume: np.ndarray
    least_conductance: np.ndarray
    margin_at_least: np.ndarray


def class_offsets(graph: Adjacency, potential: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(C,) to subtract from the potentials (M, C), so that no class spills over its border.

    A small class wins nodes well past its own cluster. Its nodes are swept from the surest down.
    If an inner set holds its labels and has a far lower conductance, the class retreats to that.
    """
    nodes, classes = np.arange(len(potential)), potential.shape[1]
    if classes == 1:
        return np.zeros(1)
    winner, others = potential.argmax(1), potential.copy(order="F")
    others[nodes, winner] = -np.inf
    margin = potential[nodes, winner] - others.max(1)
    ranking = _Ranking(np.argsort(-margin, kind="stable"), winner, margin, labels[nodes, winner])

    sweep = _Sweep(np.bincount(winner, ranking.labels, classes), *np.zeros((4, classes)))
    sweep.least_conductance[:] = np.inf
    _sweep_cuts(graph, ranking, sweep, np.full(len(nodes), -1))
    conductance = sweep.cut / np.maximum(sweep.volume, 1e-300)
    retreats = sweep.least_conductance < _CLEARLY_BETTER * conductance
    return np.where(retreats, sweep.margin_at_least, 0.0)


@kernel(allocates=False)
def _sweep_cuts(graph: Adjacency, ranking: _Ranking, sweep: _Sweep, swept_into: np.ndarray) -> None:
    for rank in range(len(ranking.order)):
        node = ranking.order[rank]
        c = ranking.winner[node]
        if sweep.labels_outside[c] == 0 and sweep.volume[c] > 0:
            conductance = sweep.cut[c] / sweep.volume[c]
            if conductance < sweep.least_conductance[c]:
                sweep.least_conductance[c] = conductance
                sweep.margin_at_least[c] = ranking.margin[node]
        swept_into[node] = c
        sweep.labels_outside[c] -= ranking.labels[node]
        sweep.volume[c] += graph.degree[node]
        sweep.cut[c] += graph.degree[node]
        for entry in range(graph.start[node], graph.start[node + 1]):
            if swept_into[graph.other[entry]] == c:
                sweep.cut[c] -= 2 * graph.weight[entry]
