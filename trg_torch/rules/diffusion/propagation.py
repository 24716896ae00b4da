"""The global solve: class shares for every node from the labels on a few.

Poisson learning (Calder et al., 2020) carries very few labels across the whole graph:

    (L + αD) u = labels / labels of that class, centred over the classes

Its verdict p is then the prior of a harmonic solve, which lets many labels have the last word:

    (L + βD + κC) v = βD p + κ labels,    C = labels per node
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.rules.diffusion.balance import handicaps
from trg_torch.rules.diffusion.solver import Adjacency, solve

_LEAK = 1e-3  # α
_PRIOR = 0.1  # β
_LABEL_PULL = 10.0  # κ, in mean degrees
_TEMPERATURE = 0.3
_REACHED = 1e-5
_FIRM_EDGE = 0.05
_LANDMARKS = 256


class Effort(NamedTuple):
    tolerance: float
    iterations: int


def propagate(
    graph: Adjacency, positions: np.ndarray, labels: np.ndarray, guess: np.ndarray, effort: Effort
) -> tuple[np.ndarray, np.ndarray]:
    """(u, v), both (M, C), from label counts (M, C) with a label in every column."""
    source = labels / labels.sum(0)
    source -= source.mean(1, keepdims=True)
    guess = guess * source.any(0)  # what is left of a guess would pass for a signal
    potential = solve(graph, (1 + _LEAK) * graph.degree, source, guess, *effort)
    per_node = labels.sum(1)
    prior = _verdict(graph, potential, labels, per_node > 0, positions)

    hold, pull = _PRIOR * graph.degree, _LABEL_PULL * graph.degree.mean()
    diagonal = graph.degree + hold + pull * per_node
    source = hold[:, None] * prior + pull * labels
    # Solving for the change from this start keeps the tolerance from being swamped by the labels.
    start = source / (diagonal - graph.degree)[:, None]
    value = solve(graph, diagonal, source, start, *effort, relative_to_guess=True)
    return potential, value.clip(0, 1)


def _verdict(
    graph: Adjacency,
    potential: np.ndarray,
    labels: np.ndarray,
    labelled: np.ndarray,
    positions: np.ndarray,
) -> np.ndarray:
    """Class shares (M, C) from the potentials, whose size says little far from a label."""
    top = potential.max(1, keepdims=True)
    reached = top[:, 0] > _REACHED * top.max()
    contest = potential - handicaps(graph, potential, labels)
    contest -= contest.max(1, keepdims=True)
    shares = np.exp(contest / (_TEMPERATURE * np.maximum(top, 1e-300)))
    # With one class, or labels that cancel, the potential is flat even at the labels.
    flat = labelled & ~reached
    shares[flat] = labels[flat]
    shares /= shares.sum(1, keepdims=True)
    reached |= labelled
    _flood(graph, reached, shares)
    if not reached.all():
        # No path leads from a label to these, so they take, at half strength, from what is near.
        landmarks = np.union1d(*(_thinned(np.flatnonzero(mask)) for mask in (reached, labelled)))
        near = _roughly_nearest(positions, np.flatnonzero(~reached), landmarks)
        shares[~reached] = shares[near] / 2
    return shares


@kernel
def _flood(graph: Adjacency, reached: np.ndarray, shares: np.ndarray) -> None:
    """Carry the shares on, breadth first, to where the potentials have faded to nothing."""
    queue, count = np.empty(len(reached), np.int64), 0
    for node in range(len(reached)):
        if reached[node]:
            queue[count], count = node, count + 1
    head = 0
    while head < count < len(reached):
        node, head = queue[head], head + 1
        for entry in range(graph.start[node], graph.start[node + 1]):
            other = graph.other[entry]
            if graph.weight[entry] > _FIRM_EDGE and not reached[other]:
                for c in range(shares.shape[1]):
                    shares[other, c] = shares[node, c]
                reached[other], queue[count], count = True, other, count + 1


def _roughly_nearest(positions: np.ndarray, nodes: np.ndarray, among: np.ndarray) -> np.ndarray:
    origin = positions[among[0]].astype(np.float64)
    others = positions[among] - origin
    half_squares = np.einsum("ij,ij->i", others, others) / 2
    parts = np.array_split(nodes, len(nodes) // 1024 + 1)
    found = [(half_squares - (positions[part] - origin) @ others.T).argmin(1) for part in parts]
    return among[np.concatenate(found)]


def _thinned(indices: np.ndarray) -> np.ndarray:
    return indices[:: len(indices) // _LANDMARKS + 1]
