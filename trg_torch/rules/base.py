"""What all update rules share: the cell's state and the nodes' labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.graph.growth import Growth, Steps
from trg_torch.graph.merge import Merge
from trg_torch.kernels import kernel
from trg_torch.storage.state import HostModule, Journal, Record, Table

DIVERGED = 1e6  # targets lie in [0, 1]


class DivergenceError(RuntimeError):
    """The recurrence blew up. The model is as it was before the call."""


class Dynamics(NamedTuple):
    """The cell for the kernels: m = f·readout and f' = f·stepᵀ + kick·E/b."""

    step: np.ndarray
    readout: np.ndarray
    kick: np.ndarray
    tau: float
    lam: float


class Memory(Table):
    """What each node has learnt."""

    def __init__(self, num_classes: int) -> None:
        self.value = np.zeros((0, num_classes))
        self.labels = np.zeros((0, num_classes), np.int64)


class Carried(Record):
    """What passes from one frame to the next."""

    def __init__(self, num_classes: int, order: int) -> None:
        self.state = np.zeros((num_classes, order))
        self.class_labels = np.zeros(num_classes, np.int64)


class Rule(HostModule):
    """Turns the graph's steps and the labels into scores and node values."""

    neighbours: int  # how many of each node's it reads

    def __init__(self, num_classes: int, order: int) -> None:
        super().__init__()
        self.memory = Memory(num_classes)
        self.carried = Carried(num_classes, order)

    def parts(self) -> list[object]:
        """What a `Journal` must watch."""
        return list(self._records().values())

    def patience(self, growth: Growth, labels: np.ndarray) -> int:
        """How many of the coming frames may pass before the rule must see the whole graph."""
        return len(labels)

    def values(self, growth: Growth) -> np.ndarray:
        """(M, C) node values that reflect all that was fed."""
        return self.memory.value[: self.memory.count]

    def advance(
        self, growth: Growth, steps: Steps, labels: np.ndarray, cell: Dynamics, journal: Journal
    ) -> np.ndarray:
        """Take the `steps` that `growth` has just made, and return their scores (T, C)."""
        memory, carried = self.memory, self.carried
        if steps.merge is not None:
            self._merge(steps.merge)
        memory.reserve(growth.nodes.count, most=growth.max_nodes)
        memory.value[memory.count : growth.nodes.count] = 0
        memory.labels[memory.count : growth.nodes.count] = 0
        memory.count = growth.nodes.count
        journal.keep_rows(steps.path[1:], memory.value, memory.labels)
        carried.state, carried.class_labels = carried.state.copy(), carried.class_labels.copy()

        scores = np.empty((len(labels), len(carried.state)))
        done = self._run(growth, steps, labels, cell, journal, scores)
        if done < len(labels):
            raise DivergenceError(
                f"the prediction diverged at step {steps.first_frame + done} of the stream; raise "
                f"|λ| (lam={cell.lam:g}) and check its sign, which is negative for a cell of 2 "
                "or 6 roots. The model is as it was before this call"
            )
        return scores

    def _run(
        self,
        growth: Growth,
        steps: Steps,
        labels: np.ndarray,
        cell: Dynamics,
        journal: Journal,
        scores: np.ndarray,
    ) -> int:
        """Fill `scores`; return how many steps passed before one diverged."""
        raise NotImplementedError

    def _merge(self, merge: Merge) -> None:
        old = self.memory.arrays()
        labels = merge.add_up(old["labels"])
        totals = labels.sum(1, keepdims=True)
        value = np.where(totals > 0, labels / np.maximum(totals, 1), old["value"][merge.kept])
        self.memory.restore({"value": value, "labels": labels})

    def _records(self) -> dict[str, Record]:
        return {"memory": self.memory, "carried": self.carried}

    def _check_saved(self, saved: dict[str, dict[str, np.ndarray]]) -> None:
        theirs, own = saved["carried"]["state"].shape, self.carried.state.shape
        if theirs != own:
            raise ValueError(
                f"the saved model has (classes, roots) = {theirs}, this one {own}; "
                "build it with the saved settings"
            )


@kernel
def midpoint(state: np.ndarray, readout: np.ndarray, out: np.ndarray) -> None:
    for channel in range(len(state)):
        out[channel] = 0.0
        for i in range(len(readout)):
            out[channel] += state[channel, i] * readout[i]


@kernel
def strike(state: np.ndarray, cell: Dynamics, impulse: np.ndarray, scratch: np.ndarray) -> bool:
    """Move the cell one step under `impulse` (C,), which is E/b; False if it has diverged."""
    order = len(cell.kick)
    bounded = True
    for channel in range(len(state)):
        for i in range(order):
            scratch[i] = cell.kick[i] * impulse[channel]
            for j in range(order):
                scratch[i] += cell.step[i, j] * state[channel, j]
        for i in range(order):
            state[channel, i] = scratch[i]
        bounded &= abs(scratch[0]) < DIVERGED
    return bounded
