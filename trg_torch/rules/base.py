"""What all update rules share: the cell's state and the nodes' labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.graph.merge import Merge
from trg_torch.graph.view import GraphView, Steps
from trg_torch.kernels import subroutine
from trg_torch.rules.dynamics import Dynamics
from trg_torch.storage.state import HostModule, Journal, Record, Table


class DivergenceError(RuntimeError):
    """The recurrence blew up. The model is as it was before the call."""


class NodeMemory(Table):
    """What each node has learnt."""

    def __init__(self, num_classes: int) -> None:
        self.value = np.zeros((0, num_classes))
        self.labels = np.zeros((0, num_classes), np.int64)


class RecurrentState(Record):
    """What passes from one frame to the next."""

    def __init__(self, num_classes: int, order: int) -> None:
        self.state = np.zeros((num_classes, order))
        self.class_labels = np.zeros(num_classes, np.int64)


class Learnt(NamedTuple):
    """Both of those, as kernels take them."""

    value: np.ndarray  # (M, C)
    node_labels: np.ndarray  # (M, C)
    class_labels: np.ndarray  # (C,)
    state: np.ndarray  # (C, order)


class Rule(HostModule):
    """Turns the graph's steps and the labels into scores and node values."""

    neighbours: int  # how many of each node's it reads
    reads_transitions = False  # whether it needs `Steps.transitions`

    def __init__(self, num_classes: int, order: int) -> None:
        super().__init__()
        self.memory = NodeMemory(num_classes)
        self.carried = RecurrentState(num_classes, order)

    @property
    def num_classes(self) -> int:
        return len(self.carried.state)

    @property
    def label_counts(self) -> np.ndarray:
        """(M, C), to be read only."""
        return self.memory.labels[: self.memory.count]

    def parts(self) -> list[object]:
        """What a `Journal` must watch."""
        return list(self._records().values())

    def frames_until_solve(self, num_frames: int, labels: np.ndarray) -> int:
        """How many frames with these `labels` may pass before the rule must see the whole graph."""
        return len(labels)

    def values(self, graph: GraphView) -> np.ndarray:
        """(M, C) node values that reflect all that was fed."""
        return self.memory.value[: self.memory.count]

    def values_at(self, graph: GraphView, nodes: np.ndarray) -> np.ndarray:
        """(N, C): the values of `nodes`, or zeros while the graph is empty."""
        if not graph.num_nodes:
            return np.zeros((len(nodes), self.num_classes))
        return self.values(graph)[nodes]

    def advance(
        self, graph: GraphView, steps: Steps, labels: np.ndarray, cell: Dynamics, journal: Journal
    ) -> np.ndarray:
        """Take the `steps` that `graph` has just made, and return their scores (T, C)."""
        if steps.merge is not None:
            self._merge(steps.merge)
        self._open_rows(graph, steps.nodes, journal)
        scores = np.empty((len(labels), self.num_classes))
        done = self._run(graph, steps, labels, cell, journal, scores)
        if done < len(labels):
            raise DivergenceError(
                f"the prediction diverged at step {steps.first_frame + done} of the stream; raise "
                f"|λ| (lam={cell.lam:g}) and check its sign, which is negative for a cell of 2 "
                "or 6 roots. The model is as it was before this call"
            )
        return scores

    def count_labels(
        self, graph: GraphView, nodes: np.ndarray, classes: np.ndarray, step: int, journal: Journal
    ) -> None:
        """Add `step`, 1 or -1, to each node's labels of its class, without moving the stream."""
        memory, carried = self.memory, self.carried
        self._open_rows(graph, nodes, journal)
        np.add.at(memory.labels, (nodes, classes), step)
        np.add.at(carried.class_labels, classes, step)
        counts = memory.labels[nodes]
        memory.value[nodes] = counts / np.maximum(counts.sum(1, keepdims=True), 1)
        withdrawn = np.unique(classes[carried.class_labels[classes] == 0])
        if len(withdrawn):
            memory.value = memory.value.copy()
            memory.value[:, withdrawn] = carried.state[withdrawn] = 0

    def add_class(self) -> None:
        memory, carried = self.memory, self.carried
        memory.restore({name: with_zero_column(rows) for name, rows in memory.arrays().items()})
        carried.state = np.pad(carried.state, ((0, 1), (0, 0)))
        carried.class_labels = np.pad(carried.class_labels, (0, 1))

    def _run(
        self,
        graph: GraphView,
        steps: Steps,
        labels: np.ndarray,
        cell: Dynamics,
        journal: Journal,
        scores: np.ndarray,
    ) -> int:
        """Fill `scores`; return how many steps passed before one diverged."""
        raise NotImplementedError

    def _open_rows(self, graph: GraphView, nodes: np.ndarray, journal: Journal) -> None:
        """Give every node a row, and make those of `nodes` and the carried state safe to write."""
        memory, carried, count = self.memory, self.carried, graph.num_nodes
        if count != memory.count:
            memory.reserve(count, most=graph.max_nodes)
            memory.value[memory.count : count] = 0
            memory.labels[memory.count : count] = 0
            memory.count = count
        journal.keep_rows(nodes, memory.value, memory.labels)
        carried.state, carried.class_labels = carried.state.copy(), carried.class_labels.copy()

    def _learnt(self) -> Learnt:
        memory, carried = self.memory, self.carried
        return Learnt(memory.value, memory.labels, carried.class_labels, carried.state)

    def _merge(self, merge: Merge) -> None:
        old = self.memory.arrays()
        labels = merge.add_up(old["labels"])
        value = old["value"].take(merge.kept, 0)
        labelled = np.unique(np.flatnonzero(labels) // labels.shape[1])
        value[labelled] = labels[labelled] / labels[labelled].sum(1, keepdims=True)
        self.memory.restore({"value": value, "labels": labels})

    def _records(self) -> dict[str, Record]:
        return {"memory": self.memory, "carried": self.carried}

    def _check_saved(self, saved: dict[str, dict[str, np.ndarray]]) -> None:
        theirs, ours = saved["carried"]["state"].shape, self.carried.state.shape
        if theirs != ours:
            raise ValueError(
                f"the saved model has (classes, roots) = {theirs}, this one {ours}; "
                "build it with the saved settings"
            )


def with_zero_column(rows: np.ndarray) -> np.ndarray:
    return np.pad(rows, ((0, 0), (0, 1)))


@subroutine
def label_total(node_labels: np.ndarray, node: int) -> int:
    total = 0
    for c in range(node_labels.shape[1]):
        total += node_labels[node, c]
    return total


@subroutine
def take_label(learnt: Learnt, node: int, label: int) -> None:
    """Count the label. A labelled node holds the mean of its targets."""
    learnt.node_labels[node, label] += 1
    learnt.class_labels[label] += 1
    total = label_total(learnt.node_labels, node)
    for c in range(learnt.value.shape[1]):
        learnt.value[node, c] = learnt.node_labels[node, c] / total
