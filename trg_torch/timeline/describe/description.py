"""A recording's features at every scale, each kept only as densely as it changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from trg_torch.progress import tracked
from trg_torch.timeline import tuning
from trg_torch.timeline.describe.bank import BankState, CellBank
from trg_torch.timeline.describe.columns import principal_axes
from trg_torch.timeline.describe.statistics import statistics
from trg_torch.timeline.grid import Grid, choose_hop, power_of_two

_MIXTURES = 12
_ROWS_A_WINDOW = 4
_CHUNK_STEPS, _CHUNK_FRAMES = 1024, 2**15
_OUTLIER = 8.0  # in deviations
_SAMPLE = 4096


class Scale(NamedTuple):
    """The features over one length of window."""

    window: float  # in frames
    features: np.ndarray  # (n, F), standardised
    rows: np.ndarray  # (N,) the row of each step
    groups: dict[str, slice]  # the columns of each statistic
    deviations: np.ndarray  # (F,) by which they were divided


@dataclass(eq=False)
class Description:
    """Features for N steps. `nodes` keeps each row's nearest node in each graph searched."""

    scales: list[Scale]
    device: torch.device
    nodes: dict[tuple[int, str], np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.scales[0].rows)

    def gather(self, steps: np.ndarray) -> np.ndarray:
        """(S, all features) of those steps."""
        return np.hstack([scale.features[scale.rows[steps]] for scale in self.scales])


@dataclass(eq=False)
class Describer:
    """Describes any recording as it did the first.

    Attributes:
        hop: The frames in a step.
        windows: Their lengths in frames to each side, shortest first.
        mixing: (D, d), to the few columns in which bands are measured.
        looks_ahead: Whether what follows a step is described too.
        moments: The mean and deviation (2, F) of each scale's features, from the first recording.
    """

    hop: int
    windows: list[float]
    mixing: np.ndarray
    looks_ahead: bool = True
    moments: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def plan(cls, columns: np.ndarray, window: float | None) -> Describer:
        """For `columns` (T, D): octaves up to the given `window`, or as far as there is room."""
        length, hop = len(columns), choose_hop(len(columns))
        if window is None:
            room = min(length // tuning.WINDOWS_A_RECORDING, max(256 * hop, length // 32))
            window = max(hop, 1 << max(room, 1).bit_length() - 1)
        hop = min(hop, 1 << int(window).bit_length() - 1)
        windows = [window / 2**octave for octave in range(int(window / hop).bit_length())]
        return cls(hop, windows[::-1], principal_axes(columns, _MIXTURES))

    def bank(self, device: torch.device) -> CellBank:
        return CellBank(self.hop, self.windows, self.mixing, device)

    def describe(
        self, columns: np.ndarray, grid: Grid, device: torch.device, at: np.ndarray | None = None
    ) -> Description:
        """Of all steps of `columns` (T, D), or only of the rising steps `at`."""
        if at is None:
            strides = [power_of_two(window / self.hop / _ROWS_A_WINDOW) for window in self.windows]
            coarse = [Grid(grid.first_steps, stride) for stride in strides]
            kept = [rows.middles for rows in coarse]
            rows = [rows.per_frame(np.arange(len(rows))) for rows in coarse]
        else:
            kept, rows = [at] * len(self.windows), [np.arange(len(at))] * len(self.windows)
        bank = self.bank(device)
        return self._from_sums(bank, self._sums(bank, columns, grid, kept), rows)

    def describe_next(self, bank: CellBank, frames: Tensor, state: BankState) -> Description:
        """Of the whole steps `frames` (T, D) that follow `state`, from the past alone."""
        rows = np.arange(len(frames) // self.hop)
        return self._from_sums(bank, bank(frames[None], state), [rows] * len(self.windows))

    def _sums(
        self, bank: CellBank, columns: np.ndarray, grid: Grid, kept: Sequence[np.ndarray]
    ) -> list[Tensor]:
        """(sides, n, channels) for each window, at its `kept` steps. Nothing crosses a break."""
        size, sides = max(1, min(_CHUNK_STEPS, _CHUNK_FRAMES // self.hop)), 1 + self.looks_ahead
        parts = list(pairwise(grid.first_steps.tolist()))
        chunks = [
            (begin, end, done) for begin, end in parts for done in range(0, end - begin, size)
        ]
        sums: list[Tensor] = []
        state: BankState = {}
        for begin, end, done in tracked(chunks, "Describing"):
            state = state if done else {}
            count = min(size, end - begin - done)
            firsts = begin + done, end - done - count
            # A part's last step is filled up with its last frame.
            frames = grid.starts[np.array(firsts)][:, None] + np.arange(count * self.hop)
            frames = np.minimum(frames, grid.ends[end - 1] - 1)
            frames[1] = frames[1, ::-1]
            chunk = bank(torch.from_numpy(columns[frames[:sides]]).to(bank.device), state)
            sums = sums or [
                part.new_empty(sides, len(steps), part.shape[-1])
                for part, steps in zip(chunk, kept, strict=True)
            ]
            for whole, part, steps in zip(sums, chunk, kept, strict=True):
                for side, first in enumerate(firsts[:sides]):
                    low, high = np.searchsorted(steps, [first, first + count])
                    inside = steps[low:high] - first
                    whole[side, low:high] = part[side, count - 1 - inside if side else inside]
        return sums

    def _from_sums(self, bank: CellBank, sums: list[Tensor], rows: list[np.ndarray]) -> Description:
        """It empties `sums` as it goes, so that they and the features are never both held."""
        scales: list[Scale] = []
        level = None
        for index, window in enumerate(self.windows):
            if level is not None:
                bounds = np.searchsorted(rows[index], np.arange(sums[0].shape[1] + 1))
                level = level[rows[index - 1][(bounds[:-1] + bounds[1:]) // 2]]
            groups = statistics(bank, sums.pop(0), window, level)
            level = groups["level"]
            features = torch.cat(list(groups.values()), 1).numpy(force=True)
            if index == len(self.moments):
                sample = features[:: len(features) // _SAMPLE + 1].astype(np.float64)
                # A feature that hardly moves holds only rounding.
                self.moments.append(
                    np.array([sample.mean(0), sample.std(0).clip(1e-3)], np.float32)
                )
            means, deviations = self.moments[index]
            features -= means
            features /= deviations
            ends = np.cumsum([0, *(values.shape[1] for values in groups.values())]).tolist()
            columns = dict(zip(groups, map(slice, ends, ends[1:]), strict=True))
            features.clip(-_OUTLIER, _OUTLIER, out=features)
            scales.append(Scale(window, features, rows[index], columns, deviations))
        return Description(scales, bank.device)
