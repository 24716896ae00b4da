"""The paper's update, as printed and as the authors' program computes it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph.edges import TransitionRows
from trg_torch.graph.view import GraphView, Steps, Trajectory
from trg_torch.kernels import kernel, subroutine
from trg_torch.rules.base import Learnt, Rule, label_total, take_label
from trg_torch.rules.dynamics import Dynamics, Workspace, apply_impulse, predict_midpoint
from trg_torch.storage.state import Journal


class _Weighting(NamedTuple):
    eta: float
    gamma: float
    rho: int
    sigma: float
    reference: bool


class PaperRule(Rule):
    """E = (m − y if labelled) + Σ_j w_j (m − value_j), over temporal and spatial neighbours."""

    reads_transitions = True

    def __init__(
        self, num_classes: int, order: int, *, eta: float, gamma: float, rho: int, reference: bool
    ) -> None:
        super().__init__(num_classes, order)
        self.eta, self.gamma, self.rho, self.reference = eta, gamma, rho, reference
        self.neighbours = max(rho, 1)

    def _run(
        self,
        graph: GraphView,
        steps: Steps,
        labels: np.ndarray,
        cell: Dynamics,
        journal: Journal,
        scores: np.ndarray,
    ) -> int:
        assert steps.transitions is not None
        weighting = _Weighting(self.eta, self.gamma, self.rho, steps.sigma, self.reference)
        learnt, work = self._learnt(), Workspace.allocate(*self.carried.state.shape)
        return _run_recurrence(
            steps.trajectory, steps.transitions, labels, weighting, cell, learnt, work, scores
        )


@kernel(allocates=False)
def _run_recurrence(
    steps: Trajectory,
    transitions: TransitionRows,
    labels: np.ndarray,
    weighting: _Weighting,
    cell: Dynamics,
    learnt: Learnt,
    work: Workspace,
    scores: np.ndarray,
) -> int:
    value, state = learnt.value, learnt.state
    for t in range(len(labels)):
        node, label = steps.path[t + 1], labels[t]
        predict_midpoint(state, cell.readout, work.prediction)
        for c in range(len(state)):
            scores[t, c] = work.prediction[c]
            work.error[c] = work.prediction[c] - (c == label) if label >= 0 else 0.0
            if steps.made[t]:
                value[node, c] = state[c, 0]
        _add_temporal_error(transitions, t, weighting, value, work)
        _add_spatial_error(steps, t, weighting, value, work)

        b = math.hypot(1.0, steps.length[t] / cell.tau)
        for c in range(len(state)):
            work.error[c] /= b
        if not apply_impulse(state, cell, work):
            return t

        if label >= 0:
            take_label(learnt, node, label)
        elif label_total(learnt.node_labels, node) == 0:
            for c in range(len(state)):
                value[node, c] = state[c, 0]
    return len(labels)


@subroutine
def _add_temporal_error(
    rows: TransitionRows, t: int, weighting: _Weighting, value: np.ndarray, work: Workspace
) -> None:
    most = total = 0
    for entry in range(rows.start[t], rows.start[t + 1]):
        most, total = max(most, rows.moves[entry]), total + rows.moves[entry]
    share = most / (total * rows.peak[t]) if weighting.reference else 1 / most
    for entry in range(rows.start[t], rows.start[t + 1]):
        _add_error(work, value, rows.predecessor[entry], weighting.eta * rows.moves[entry] * share)


@subroutine
def _add_spatial_error(
    steps: Trajectory, t: int, weighting: _Weighting, value: np.ndarray, work: Workspace
) -> None:
    if weighting.rho == 0:
        return
    others = 0
    while others < weighting.rho - weighting.reference and steps.near[t, others] >= 0:
        others += 1
    weight = weighting.gamma / (others + 1 if weighting.reference else weighting.rho)
    if weighting.reference:
        _add_error(work, value, steps.path[t + 1], weight)
    for slot in range(others):
        ratio = steps.gap[t, slot] / weighting.sigma
        _add_error(work, value, steps.near[t, slot], weight * math.exp(-0.5 * (ratio * ratio)))


@subroutine
def _add_error(work: Workspace, value: np.ndarray, node: int, weight: float) -> None:
    for c in range(len(work.error)):
        work.error[c] += weight * (work.prediction[c] - value[node, c])
