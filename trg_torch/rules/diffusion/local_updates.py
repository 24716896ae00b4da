"""Diffusion between two global solves: each frame changes only the nodes around it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph.view import Trajectory
from trg_torch.kernels import kernel, subroutine
from trg_torch.rules.base import Learnt, label_total, take_label
from trg_torch.rules.diffusion.affinity import neighbour_weights
from trg_torch.rules.diffusion.continuity import MoveStatistics, continuity
from trg_torch.rules.dynamics import Dynamics, Workspace, apply_impulse, predict_midpoint

_RELAXATION = 0.5  # how far a visit moves a node toward its surroundings
_LABEL_SPREAD = 0.6  # how far a label moves the nearest neighbour at once
_CELL_WEIGHT = 3.0  # the weight of the cell's prediction against the node's value


class Weighting(NamedTuple):
    spatial: float
    temporal: float
    moves: MoveStatistics
    neighbours: np.ndarray  # room for the weights of one node's neighbours


@kernel(allocates=False)
def update_locally(
    steps: Trajectory,
    labels: np.ndarray,
    weighting: Weighting,
    cell: Dynamics,
    learnt: Learnt,
    work: Workspace,
    scores: np.ndarray,
) -> int:
    """Fill `scores`; return how many steps passed before one diverged."""
    value, state, weights = learnt.value, learnt.state, weighting.neighbours
    for t in range(len(labels)):
        before, node, label = steps.path[t], steps.path[t + 1], labels[t]
        linked = weighting.temporal > 0 and before >= 0
        link = continuity(steps.length[t], weighting.moves) if linked else 0.0
        arrived = node != before and label_total(learnt.node_labels, node) == 0
        count = neighbour_weights(steps.near, steps.gap, t, weights) if arrived or label >= 0 else 0
        if arrived:
            _relax(steps, t, count, weighting, link, value)

        _fade(state, link)
        predict_midpoint(state, cell.readout, work.prediction)
        for c in range(len(state)):
            mixed = value[node, c] + _CELL_WEIGHT * work.prediction[c]
            scores[t, c] = mixed / (1 + _CELL_WEIGHT * link)

        if label >= 0:
            take_label(learnt, node, label)
            _spread_label(label, steps.near, t, count, weights, learnt)
        for c in range(len(state)):
            work.error[c] = work.prediction[c] - value[node, c]
        if not apply_impulse(state, cell, work):
            return t
    return len(labels)


@subroutine
def _relax(
    steps: Trajectory, t: int, count: int, weighting: Weighting, link: float, value: np.ndarray
) -> None:
    """Move a node toward the mean of its neighbours and of the node that the stream came from."""
    before, node = steps.path[t], steps.path[t + 1]
    share, temporal = 1.0 if steps.made[t] else _RELAXATION, weighting.temporal * link
    for c in range(value.shape[1]):
        total, pulled = temporal, temporal * value[before, c] if before >= 0 else 0.0
        for slot in range(count):
            weight = weighting.spatial * weighting.neighbours[slot]
            total, pulled = total + weight, pulled + weight * value[steps.near[t, slot], c]
        if total > 0:
            value[node, c] += share * (pulled / total - value[node, c])


@subroutine
def _fade(state: np.ndarray, link: float) -> None:
    """The cell keeps as much as the step is continuous, so a cut clears it."""
    for c in range(len(state)):
        for i in range(state.shape[1]):
            state[c, i] *= link


@subroutine
def _spread_label(
    label: int, near: np.ndarray, t: int, count: int, weights: np.ndarray, learnt: Learnt
) -> None:
    """Pull the unlabelled neighbours of a labelled node along."""
    for slot in range(count):
        other = near[t, slot]
        if label_total(learnt.node_labels, other) == 0:
            share = _LABEL_SPREAD * math.sqrt(weights[slot] / weights[0])
            for c in range(learnt.value.shape[1]):
                learnt.value[other, c] += share * ((c == label) - learnt.value[other, c])
