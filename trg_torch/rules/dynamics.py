"""The cell as the rules run it: on the host, one step at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from torch import Tensor

from trg_torch.cell import LinearDynamicsCell
from trg_torch.kernels import subroutine

DIVERGED = 1e6  # targets lie in [0, 1]


class Dynamics(NamedTuple):
    """The cell for the kernels: m = f·readout and f' = f·stepᵀ + kick·E/b."""

    step: np.ndarray
    readout: np.ndarray
    kick: np.ndarray
    tau: float
    lam: float


class Workspace(NamedTuple):
    """One step's intermediate values."""

    prediction: np.ndarray  # (C,)
    error: np.ndarray  # (C,)
    next_state: np.ndarray  # (order,)

    @classmethod
    def allocate(cls, num_classes: int, order: int) -> Workspace:
        return cls(np.empty(num_classes), np.empty(num_classes), np.empty(order))


class DynamicsCache:
    """A cell's constants, read again only after its tensors have been replaced or written to."""

    def __init__(self) -> None:
        self._dynamics: Dynamics | None = None
        self._tensors: list[Tensor] = []
        self._versions: list[int] = []

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return DynamicsCache, ()

    def is_current(self, cell: LinearDynamicsCell) -> bool:
        """A move or a load replaces all of a cell's tensors or none, so the first tells."""
        same = bool(self._tensors) and _first_tensor(cell) is self._tensors[0]
        return same and _versions(self._tensors) == self._versions

    def read(self, cell: LinearDynamicsCell) -> Dynamics:
        if self._dynamics is None or not self.is_current(cell):
            return self.remember(cell, _read(cell))
        return self._dynamics

    def remember(self, cell: LinearDynamicsCell, dynamics: Dynamics) -> Dynamics:
        """`dynamics` are those of `cell` as it is now."""
        self._dynamics, self._tensors = (
            dynamics,
            [_first_tensor(cell), *cell.buffers(), *cell.parameters()],
        )
        self._versions = _versions(self._tensors)
        return dynamics


def is_on_host(cell: LinearDynamicsCell) -> bool:
    return _first_tensor(cell).device.type == "cpu"


def _first_tensor(cell: LinearDynamicsCell) -> Tensor:
    return cell.settings if cell.learned is None else next(cell.parameters())


def _versions(tensors: list[Tensor]) -> list[int]:
    """These rise with each write in place. torch's counter has no public name."""
    return [0 if tensor.is_inference() else tensor._version for tensor in tensors]


def _read(cell: LinearDynamicsCell) -> Dynamics:
    step, readout, kick = (part.numpy(force=True).copy() for part in cell.discrete())
    return Dynamics(step, readout, kick, cell.tau, cell.lam)


@subroutine
def predict_midpoint(state: np.ndarray, readout: np.ndarray, out: np.ndarray) -> None:
    for channel in range(len(state)):
        total = 0.0
        for i in range(len(readout)):
            total += state[channel, i] * readout[i]
        out[channel] = total


@subroutine
def apply_impulse(state: np.ndarray, cell: Dynamics, work: Workspace) -> bool:
    """Move the cell one step under `work.error`, which is E/b; False if it has diverged."""
    order, bounded = len(cell.kick), True
    for channel in range(len(state)):
        for i in range(order):
            total = cell.kick[i] * work.error[channel]
            for j in range(order):
                total += cell.step[i, j] * state[channel, j]
            work.next_state[i] = total
        for i in range(order):
            state[channel, i] = work.next_state[i]
        bounded &= abs(work.next_state[0]) < DIVERGED
    return bounded
