"""The paper's update, as printed and as the authors' program computes it."""

from __future__ import annotations

import math

import numpy as np

from trg_torch.graph.edges import Links
from trg_torch.graph.growth import Growth, Steps
from trg_torch.kernels import kernel
from trg_torch.rules.base import Dynamics, Rule, midpoint, strike
from trg_torch.storage.state import Journal


class PaperRule(Rule):
    """E = (m − y if labelled) + Σ_j w_j (m − value_j), over temporal and spatial neighbours."""

    def __init__(
        self, num_classes: int, order: int, *, eta: float, gamma: float, rho: int, reference: bool
    ) -> None:
        super().__init__(num_classes, order)
        self.eta, self.gamma, self.rho, self.reference = eta, gamma, rho, reference
        self.neighbours = max(rho, 1)

    def _run(
        self,
        growth: Growth,
        steps: Steps,
        labels: np.ndarray,
        cell: Dynamics,
        journal: Journal,
        scores: np.ndarray,
    ) -> int:
        return _recur(
            steps.path, steps.made, steps.length, steps.near, steps.gap, steps.links, steps.sigma,
            labels, cell, self.eta, self.gamma, self.rho, self.reference,
            self.carried.state, self.carried.class_labels, self.memory.value, self.memory.labels,
            scores,
        )  # fmt: skip


@kernel
def _pull(error: np.ndarray, m: np.ndarray, value: np.ndarray, node: int, weight: float) -> None:
    for c in range(len(error)):
        error[c] += weight * (m[c] - value[node, c])


@kernel
def _recur(
    path: np.ndarray, made: np.ndarray, length: np.ndarray, near: np.ndarray, gap: np.ndarray,
    links: Links, sigma: float, labels: np.ndarray, cell: Dynamics, eta: float, gamma: float,
    rho: int, reference: bool, state: np.ndarray, class_labels: np.ndarray, value: np.ndarray,
    node_labels: np.ndarray, scores: np.ndarray,
) -> int:  # fmt: skip
    classes = len(state)
    error, scratch = np.empty(classes), np.empty(state.shape[1])
    for t in range(len(labels)):
        node, label, m = path[t + 1], labels[t], scores[t]
        midpoint(state, cell.readout, m)
        for c in range(classes):
            error[c] = m[c] - (c == label) if label >= 0 else 0.0
            if made[t]:
                value[node, c] = state[c, 0]

        most = total = 0
        for entry in range(links.start[t], links.start[t + 1]):
            most, total = max(most, links.moves[entry]), total + links.moves[entry]
        for entry in range(links.start[t], links.start[t + 1]):
            share = most / (total * links.peak[t]) if reference else 1 / most
            _pull(error, m, value, links.predecessor[entry], eta * links.moves[entry] * share)

        others = 0
        while others < rho - reference and near[t, others] >= 0:
            others += 1
        if rho > 0:
            weight = gamma / (others + 1 if reference else rho)
            if reference:
                _pull(error, m, value, node, weight)
            for slot in range(others):
                closeness = math.exp(-0.5 * (gap[t, slot] / sigma) ** 2)
                _pull(error, m, value, near[t, slot], weight * closeness)

        b = math.hypot(1.0, length[t] / cell.tau)
        for c in range(classes):
            error[c] /= b
        if not strike(state, cell, error, scratch):
            return t

        if label >= 0:
            node_labels[node, label] += 1
            class_labels[label] += 1
        seen = node_labels[node].sum()
        for c in range(classes):
            value[node, c] = node_labels[node, c] / seen if seen else state[c, 0]
    return len(labels)
