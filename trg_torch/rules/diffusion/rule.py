"""The diffusion rule: amortised global solves, with local updates and the cell in between."""

from __future__ import annotations

import numpy as np

from trg_torch.graph.merge import Merge
from trg_torch.graph.search.blocks import BLOCK
from trg_torch.graph.view import GraphView, Steps
from trg_torch.rules.base import Rule, with_zero_column
from trg_torch.rules.diffusion.affinity import NEIGHBOURS, build_adjacency, edge_factors
from trg_torch.rules.diffusion.continuity import NO_MOVES, MoveStatistics, measure_moves
from trg_torch.rules.diffusion.local_updates import Weighting, update_locally
from trg_torch.rules.diffusion.propagation import ROUGH, class_shares, propagate
from trg_torch.rules.dynamics import Dynamics, Workspace
from trg_torch.storage.state import Journal, Record, Table

_GROWTH = 3  # the next solve is due when frames, labels or classes have grown by one part in this
_FRAMES_PER_NODE = 8  # or at the latest after this many frames for each node


class Schedule(Record):
    """When the next global solve is due, and the `MoveStatistics` of the last one."""

    def __init__(self) -> None:
        self.frames = 0
        self.labels = 1
        self.classes = 1
        self.step, self.lengths, self.trust = NO_MOVES


class Potentials(Table):
    """The last Poisson solution, from which the next starts."""

    def __init__(self, num_classes: int) -> None:
        self.value = np.zeros((0, num_classes), np.float32)


class PreciseSolution:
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
        self._precise = PreciseSolution()

    def parts(self) -> list[object]:
        return [*super().parts(), self._precise]

    def frames_until_solve(self, num_frames: int, labels: np.ndarray) -> int:
        if len(labels) == 1:
            return 1
        schedule, seen = self.schedule, self.carried.class_labels
        wait = schedule.frames - num_frames if schedule.frames else BLOCK
        coming = labels[: max(1, min(wait, BLOCK))]
        labelled = np.flatnonzero(coming >= 0)
        classes, first = np.unique(coming[labelled], return_index=True)
        new_classes = labelled[np.sort(first[seen[classes] == 0])]
        for positions, missing in (
            (labelled, schedule.labels - seen.sum()),
            (new_classes, schedule.classes - np.count_nonzero(seen)),
        ):
            if 0 < missing <= len(positions):
                coming = coming[: positions[missing - 1] + 1]
        return len(coming)

    def values(self, graph: GraphView) -> np.ndarray:
        if not self.carried.class_labels.any():
            return super().values(graph)
        if self._precise.values is None:
            adjacency = build_adjacency(graph, measure_moves(graph), self.spatial, self.temporal)
            self._precise.values = class_shares(adjacency, self.label_counts, graph.positions)
        return self._precise.values

    def count_labels(
        self, graph: GraphView, nodes: np.ndarray, classes: np.ndarray, step: int, journal: Journal
    ) -> None:
        super().count_labels(graph, nodes, classes, step, journal)
        self._precise.values = None
        if step < 0:  # a warm start would keep a trace of the label
            self.potentials.restore({"value": self.potentials.value[:0]})
        self._solve(graph)
        if not self.carried.class_labels.any():
            self.schedule.restore(Schedule().arrays())

    def add_class(self) -> None:
        super().add_class()
        self.potentials.restore({"value": with_zero_column(self.potentials.value)})
        if self._precise.values is not None:
            self._precise.values = with_zero_column(self._precise.values)

    def _run(
        self,
        graph: GraphView,
        steps: Steps,
        labels: np.ndarray,
        cell: Dynamics,
        journal: Journal,
        scores: np.ndarray,
    ) -> int:
        schedule, learnt = self.schedule, self._learnt()
        self._precise.values = None
        (labelled,) = (labels >= 0).nonzero()
        if len(labelled):
            journal.keep_rows(steps.trajectory.near[labelled, :NEIGHBOURS].ravel(), learnt.value)
        moves = MoveStatistics(schedule.step, schedule.lengths, schedule.trust)
        weighting = Weighting(self.spatial, self.temporal, moves, np.empty(NEIGHBOURS))
        work = Workspace.allocate(*learnt.state.shape)
        done = update_locally(steps.trajectory, labels, weighting, cell, learnt, work, scores)
        if 0 < schedule.frames <= graph.num_frames or (len(labelled) and self._labels_are_due()):
            self._solve(graph)
        return done

    def _labels_are_due(self) -> bool:
        seen, schedule = self.carried.class_labels, self.schedule
        return bool(seen.sum() >= schedule.labels or np.count_nonzero(seen) >= schedule.classes)

    def _solve(self, graph: GraphView) -> None:
        """Set all node values by a rough solve, and schedule the next."""
        memory, schedule, seen = self.memory, self.schedule, self.carried.class_labels
        moves = measure_moves(graph)
        adjacency = build_adjacency(graph, moves, self.spatial, self.temporal)
        potential, value = propagate(
            adjacency, graph.positions, self.label_counts, self._warm_start(), ROUGH
        )
        self.potentials.restore({"value": potential})
        memory.value = np.zeros_like(memory.value)
        memory.value[: memory.count] = value

        frames, labels, classes = graph.num_frames, int(seen.sum()), int(np.count_nonzero(seen))
        schedule.step, schedule.lengths, schedule.trust = moves
        schedule.frames = frames + max(16, min(frames // _GROWTH, _FRAMES_PER_NODE * memory.count))
        schedule.labels = labels + labels // _GROWTH + 1
        schedule.classes = classes + classes // _GROWTH + 1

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
        self._precise.values = None
