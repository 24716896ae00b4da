"""Undoing Poisson learning's leaning toward classes of equal size."""

from __future__ import annotations

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.rules.diffusion.solver import Adjacency

_CLEARLY_BETTER = 0.3  # the inner set must leak at most this much of what the whole one does


def handicaps(graph: Adjacency, potential: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(C,) to subtract from the potentials (M, C), so that no class spills over its border.

    A small class wins nodes well past its own cluster. Its nodes are swept from the surest down.
    If an inner set holds its labels and is far better cut off from the rest, it retreats to that.
    """
    if potential.shape[1] == 1:
        return np.zeros(1)
    winner, lead = _winners(potential)
    order = np.argsort(-lead, kind="stable")
    own_labels = labels[np.arange(len(winner)), winner]
    return _sweep(graph, order, winner, lead, own_labels, potential.shape[1])


@kernel
def _winners(potential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    winner, lead = np.zeros(len(potential), np.int64), np.zeros(len(potential))
    for node in range(len(potential)):
        best, second = potential[node, 0], -np.inf
        for c in range(1, potential.shape[1]):
            if potential[node, c] > best:
                winner[node], best, second = c, potential[node, c], best
            else:
                second = max(second, potential[node, c])
        lead[node] = best - second
    return winner, lead


@kernel
def _sweep(
    graph: Adjacency, order: np.ndarray, winner: np.ndarray, lead: np.ndarray,
    own_labels: np.ndarray, classes: int,
) -> np.ndarray:  # fmt: skip
    start, other, weight, degree = graph
    missing = np.zeros(classes, np.int64)
    for node in order:
        missing[winner[node]] += own_labels[node]
    inside = np.full(len(order), -1)
    cut, volume = np.zeros(classes), np.zeros(classes)
    now, least, border = np.zeros(classes), np.full(classes, np.inf), np.zeros(classes)
    for node in order:
        c = winner[node]
        if missing[c] == 0 and volume[c] > 0 and now[c] < least[c]:
            least[c], border[c] = now[c], lead[node]
        inside[node] = c
        missing[c] -= own_labels[node]
        volume[c] += degree[node]
        cut[c] += degree[node]
        for entry in range(start[node], start[node + 1]):
            if inside[other[entry]] == c:
                cut[c] -= 2 * weight[entry]
        now[c] = cut[c] / volume[c]
    return np.where(least < _CLEARLY_BETTER * now, border, 0.0)
