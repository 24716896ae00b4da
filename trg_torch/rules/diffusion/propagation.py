"""The global solve: class shares for every node from the labels on a few.

Poisson learning (Calder et al., 2020) carries very few labels across the whole graph:

    (L + αD) u = labels / labels of that class, centred over the classes

The softmax p of u is then the prior of a harmonic solve, which lets many labels have the last word:

    (L + βD + κC) v = βD p + κ labels,    C = labels per node
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.kernels.threads import serial_blas
from trg_torch.rules.diffusion.balance import class_offsets
from trg_torch.rules.diffusion.solver import Adjacency, solve

LEAK = 1e-3  # α
_PRIOR = 0.1  # β
_LABEL_PULL = 10.0  # κ, in mean degrees
_TEMPERATURE = 0.3
_REACHED = 1e-5
_FIRM_EDGE = 0.05
_LANDMARKS = 256


class StoppingRule(NamedTuple):
    tolerance: float
    iterations: int


ROUGH = StoppingRule(tolerance=1e-2, iterations=30)
PRECISE = StoppingRule(tolerance=1e-4, iterations=400)


def class_shares(
    graph: Adjacency,
    labels: np.ndarray,
    positions: np.ndarray | None = None,
    stop: StoppingRule = PRECISE,
) -> np.ndarray:
    """(M, C) from 0 to 1, from label counts (M, C). A class without labels gets zeros.

    Nodes that no path joins to a label go by their `positions` (M, D), or stay 0 without those.
    """
    # From zero: far from the labels, what is left of a stale guess outweighs the solution.
    return propagate(graph, positions, labels, np.zeros(labels.shape), stop)[1]


def propagate(
    graph: Adjacency,
    positions: np.ndarray | None,
    labels: np.ndarray,
    guess: np.ndarray,
    stop: StoppingRule,
    strengths: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """(u, v), both (M, C), from label counts (M, C) and a `guess` of u.

    The classes' sources have the given `strengths` (C,), and by default all the same.
    """
    known = np.flatnonzero(labels.any(0))
    potential, value = np.zeros_like(guess), np.zeros(labels.shape)
    if len(known):
        potential[:, known], value[:, known] = _solve_both_stages(
            graph,
            positions,
            labels[:, known],
            guess[:, known],
            stop,
            strengths if strengths is None else strengths[known],
        )
    return potential, value


def _solve_both_stages(
    graph: Adjacency,
    positions: np.ndarray | None,
    labels: np.ndarray,
    guess: np.ndarray,
    stop: StoppingRule,
    strengths: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    source = labels / labels.sum(0)
    if strengths is not None:  # sinks all over the graph take up what the classes no longer cancel
        source = (source - (graph.degree / graph.degree.sum())[:, None]) * strengths
    source -= source.mean(1, keepdims=True)
    guess = guess * source.any(0)  # what is left of a guess would pass for a signal
    potential = solve(graph, (1 + LEAK) * graph.degree, source, guess, *stop)
    per_node = labels.sum(1)
    prior = _poisson_prior(graph, potential, labels, per_node > 0, positions)

    hold, pull = _PRIOR * graph.degree, _LABEL_PULL * graph.degree.mean()
    diagonal = graph.degree + hold + pull * per_node
    source = hold[:, None] * prior + pull * labels
    # Solving for the change from this start keeps the tolerance from being swamped by the labels.
    start = source / (diagonal - graph.degree)[:, None]
    value = solve(graph, diagonal, source, start, *stop, relative_to_guess=True)
    return potential, value.clip(0, 1)


def _poisson_prior(
    graph: Adjacency,
    potential: np.ndarray,
    labels: np.ndarray,
    labelled: np.ndarray,
    positions: np.ndarray | None,
) -> np.ndarray:
    """Class shares (M, C) from the potentials, whose size says little far from a label."""
    potential = np.asfortranarray(potential)  # NumPy is slow to reduce short rows
    top = potential.max(1, keepdims=True)
    reached = top[:, 0] > _REACHED * top.max()
    logits = potential - class_offsets(graph, potential, labels)
    logits -= logits.max(1, keepdims=True)
    shares = np.exp(logits / (_TEMPERATURE * np.maximum(top, 1e-300)))
    # With one class, or labels that cancel, the potential is flat even at the labels.
    flat = labelled & ~reached
    shares[flat] = labels[flat]
    shares /= shares.sum(1, keepdims=True)
    reached |= labelled
    if reached.all():
        return shares
    origin = np.arange(len(reached))
    _breadth_first(graph, reached, origin, np.empty_like(origin))
    shares = shares[origin]
    if positions is None:
        shares[~reached] = 0
    elif not reached.all():
        # No path leads from a label to these, so they take, at half strength, from what is near.
        landmarks = np.union1d(*(_thinned(np.flatnonzero(mask)) for mask in (reached, labelled)))
        near = _roughly_nearest(positions, np.flatnonzero(~reached), landmarks)
        shares[~reached] = shares[near] / 2
    return shares


@kernel(allocates=False)
def _breadth_first(
    graph: Adjacency, reached: np.ndarray, origin: np.ndarray, queue: np.ndarray
) -> None:
    """Reach on to where the potentials have faded to nothing, and note from which `origin`."""
    head = count = 0
    for node in range(len(reached)):
        if reached[node]:
            queue[count], count = node, count + 1
    while head < count < len(reached):
        node, head = queue[head], head + 1
        for entry in range(graph.start[node], graph.start[node + 1]):
            other = graph.other[entry]
            if graph.weight[entry] > _FIRM_EDGE and not reached[other]:
                reached[other], origin[other] = True, origin[node]
                queue[count], count = other, count + 1


@serial_blas
def _roughly_nearest(positions: np.ndarray, nodes: np.ndarray, among: np.ndarray) -> np.ndarray:
    origin = positions[among[0]].astype(np.float64)
    others = positions[among] - origin
    half_squares = np.einsum("ij,ij->i", others, others) / 2
    parts = np.array_split(nodes, len(nodes) // 1024 + 1)
    nearest = [(half_squares - (positions[part] - origin) @ others.T).argmin(1) for part in parts]
    return among[np.concatenate(nearest)]


def _thinned(indices: np.ndarray) -> np.ndarray:
    return indices[:: len(indices) // _LANDMARKS + 1]
