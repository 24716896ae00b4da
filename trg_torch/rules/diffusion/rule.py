"""The diffusion rule: amortised global solves, with local updates and the cell in between."""

from __future__ import annotations

import math

import numpy as np

from trg_torch.graph.growth import Growth, Steps
from trg_torch.graph.merge import Merge
from trg_torch.graph.search.blocks import BLOCK
from trg_torch.kernels import kernel
from trg_torch.rules.base import Dynamics, Rule, midpoint, strike
from trg_torch.rules.diffusion.affinity import (
    NEIGHBOURS,
    UNKNOWN_PACE,
    Pace,
    build_adjacency,
    closeness,
    continuity,
    edge_factors,
    measure_pace,
)
from trg_torch.rules.diffusion.propagation import Effort, propagate
from trg_torch.storage.state import Journal, Record, Table

_ONLINE = Effort(tolerance=1e-2, iterations=30)
_FINAL = Effort(tolerance=1e-4, iterations=400)
_GROWTH = 3  # the next solve is due when frames, labels or classes have grown by one part in this
_FRAMES_PER_NODE = 8  # or at the latest after this many frames for each node
_RELAXATION = 0.5  # how far a visit moves a node toward its surroundings
_LABEL_SPREAD = 0.6  # how far a label moves the nearest neighbour at once
_CARRIED = 3.0  # the weight of the cell's prediction against the node's value


class Schedule(Record):
    """When the next global solve is due, and what the last one measured."""

    def __init__(self) -> None:
        self.frames = 0
        self.labels = 1
        self.classes = 1
        self.step, self.lengths, self.trust = UNKNOWN_PACE


class Potentials(Table):
    """The last Poisson solution, from which the next starts."""

    def __init__(self, num_classes: int) -> None:
        self.value = np.zeros((0, num_classes), np.float32)


class Answer:
    """The fully solved values, kept until the next frame. It never feeds back into the stream."""

    def __init__(self) -> None:
        self.values: np.ndarray | None = None


class DiffusionRule(Rule):
    """Solves fall at moments that the stream alone fixes, so chunking cannot change the result."""

    neighbours = NEIGHBOURS

    def __init__(self, num_classes: int, order: int, *, eta: float, gamma: float) -> None:
        super().__init__(num_classes, order)
        self.spatial, self.temporal = edge_factors(eta, gamma)
        self.schedule, self.potentials = Schedule(), Potentials(num_classes)
        self._answer = Answer()

    def parts(self) -> list[object]:
        return [*super().parts(), self._answer]

    def patience(self, growth: Growth, labels: np.ndarray) -> int:
        schedule = self.schedule
        wait = schedule.frames - growth.cursor.frames if schedule.frames else BLOCK
        coming = labels[: max(1, min(wait, BLOCK))]
        return _until_due(coming, self.carried.class_labels, schedule.labels, schedule.classes)

    def values(self, growth: Growth) -> np.ndarray:
        if not self.carried.class_labels.any():
            return super().values(growth)
        if self._answer.values is None:
            # From zero: far from the labels, what is left of a stale guess outweighs the solution.
            cold = np.zeros_like(self._warm_start())
            self._answer.values = self._solve(growth, measure_pace(growth), cold, _FINAL)[1]
        return self._answer.values

    def _run(
        self,
        growth: Growth,
        steps: Steps,
        labels: np.ndarray,
        cell: Dynamics,
        journal: Journal,
        scores: np.ndarray,
    ) -> int:
        memory, carried, schedule = self.memory, self.carried, self.schedule
        self._answer.values = None
        neighbours = steps.near[labels >= 0, :NEIGHBOURS]
        journal.keep_rows(neighbours.ravel(), memory.value)
        done = _carry(
            steps.path, steps.made, steps.length, steps.near, steps.gap, labels, cell,
            Pace(schedule.step, schedule.lengths, schedule.trust), self.spatial, self.temporal,
            carried.state, carried.class_labels, memory.value, memory.labels, scores,
        )  # fmt: skip
        frames = growth.cursor.frames
        total, classes = int(carried.class_labels.sum()), np.count_nonzero(carried.class_labels)
        if 0 < schedule.frames <= frames or total >= schedule.labels or classes >= schedule.classes:
            pace = measure_pace(growth)
            potential, value = self._solve(growth, pace, self._warm_start(), _ONLINE)
            self.potentials.restore({"value": potential})
            memory.value = np.zeros_like(memory.value)
            memory.value[: memory.count] = value
            schedule.step, schedule.lengths, schedule.trust = pace
            wait = min(frames // _GROWTH, _FRAMES_PER_NODE * memory.count)
            schedule.frames = frames + max(16, wait)
            schedule.labels = total + total // _GROWTH + 1
            schedule.classes = int(classes + classes // _GROWTH + 1)
        return done

    def _solve(
        self, growth: Growth, pace: Pace, potential: np.ndarray, effort: Effort
    ) -> tuple[np.ndarray, np.ndarray]:
        labels = self.memory.labels[: self.memory.count]
        known = np.flatnonzero(self.carried.class_labels)
        graph = build_adjacency(growth, pace, self.spatial, self.temporal)
        value = np.zeros(labels.shape)
        potential[:, known], value[:, known] = propagate(
            graph, growth.positions, labels[:, known], potential[:, known], effort
        )
        return potential, value

    def _warm_start(self) -> np.ndarray:
        last = self.potentials.value
        potential = np.zeros((self.memory.count, last.shape[1]), last.dtype)
        potential[: len(last)] = last
        return potential

    def _merge(self, merge: Merge) -> None:
        self.potentials.restore({"value": self._warm_start()[merge.kept]})
        super()._merge(merge)

    def _records(self) -> dict[str, Record]:
        return {**super()._records(), "schedule": self.schedule, "potentials": self.potentials}

    def _forget_caches(self) -> None:
        self._answer.values = None


@kernel
def _until_due(labels: np.ndarray, seen: np.ndarray, due_labels: int, due_classes: int) -> int:
    """How many frames pass up to the label that makes a solve due, or all if none does."""
    counts = seen.copy()
    total, classes = counts.sum(), np.count_nonzero(counts)
    for t in range(len(labels)):
        if labels[t] >= 0:
            total, classes = total + 1, classes + (counts[labels[t]] == 0)
            counts[labels[t]] += 1
            if total >= due_labels or classes >= due_classes:
                return t + 1
    return len(labels)


@kernel
def _blend(value: np.ndarray, node: int, label: int, share: float) -> None:
    for c in range(value.shape[1]):
        value[node, c] += share * ((c == label) - value[node, c])


@kernel
def _carry(
    path: np.ndarray, made: np.ndarray, length: np.ndarray, near: np.ndarray, gap: np.ndarray,
    labels: np.ndarray, cell: Dynamics, pace: Pace, spatial: float, temporal: float,
    state: np.ndarray, class_labels: np.ndarray, value: np.ndarray, node_labels: np.ndarray,
    scores: np.ndarray,
) -> int:  # fmt: skip
    classes = len(state)
    m, error, scratch = np.empty(classes), np.empty(classes), np.empty(state.shape[1])
    weights = np.empty(NEIGHBOURS)
    for t in range(len(labels)):
        before, node, label = path[t], path[t + 1], labels[t]
        link = continuity(length[t], pace) if temporal > 0 and before >= 0 else 0.0
        arrived = node != before and node_labels[node].sum() == 0
        count = closeness(near, gap, t, weights) if arrived or label >= 0 else 0
        if arrived:
            # One relaxation: the mean over the neighbours and the node that the stream came from.
            total = temporal * link
            for c in range(classes):
                error[c] = total * value[max(before, 0), c]
            for slot in range(count):
                total += spatial * weights[slot]
                for c in range(classes):
                    error[c] += spatial * weights[slot] * value[near[t, slot], c]
            share = 1.0 if made[t] else _RELAXATION
            for c in range(classes if total > 0 else 0):
                value[node, c] += share * (error[c] / total - value[node, c])

        state *= link
        midpoint(state, cell.readout, m)
        for c in range(classes):
            scores[t, c] = (value[node, c] + _CARRIED * m[c]) / (1 + _CARRIED * link)

        if label >= 0:
            node_labels[node, label] += 1
            class_labels[label] += 1
            seen = node_labels[node].sum()
            for c in range(classes):
                value[node, c] = node_labels[node, c] / seen
            for slot in range(count):
                if node_labels[near[t, slot]].sum() == 0:
                    share = _LABEL_SPREAD * math.sqrt(weights[slot] / weights[0])
                    _blend(value, near[t, slot], label, share)
        for c in range(classes):
            error[c] = m[c] - value[node, c]
        if not strike(state, cell, error, scratch):
            return t
    return len(labels)
