"""The bank of cells: resonators part a signal into bands, and smoothers remember it at each scale.

It sees only the past. What comes after a frame is the past of the reversed recording.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from trg_torch.cell import LinearDynamicsCell
from trg_torch.kernels.devices import has_float64
from trg_torch.timeline import tuning

BankState = dict[str, Tensor]

CORRELATED_COLUMNS = 8
# Two equal pairs that ring at one radian a unit of time, about an octave wide.
_RESONATOR = [-0.5 + 1j, -0.5 - 1j] * 2
_SMOOTHER = [-4.0, -4.0]  # critically damped, with a delay of half a unit


class Moments(NamedTuple):
    """Means over a window, of D columns and of their d mixtures, in K bands."""

    level: Tensor  # (n, D)
    square: Tensor  # (n, D)
    motion: Tensor  # (n, D) the size of a change from frame to frame
    products: Tensor  # (n, P) of each two of the first mixtures, and of each with itself
    size: Tensor  # (n, K, d)
    sign: Tensor  # (n, K, d)


class CellBank:
    """Sums over the past for each of the `windows`, at every step of `hop` frames.

    Args:
        mixing: (D, d), to the few columns in which bands and correlations are measured.
    """

    def __init__(
        self, hop: int, windows: Sequence[float], mixing: np.ndarray, device: torch.device
    ) -> None:
        self.hop, self.device = hop, device
        self.mixing = torch.from_numpy(mixing).float().to(device)
        width = mixing.shape[1]
        self.pairs = torch.triu_indices(*[min(width, CORRELATED_COLUMNS)] * 2).to(device)
        # Band k has a period of 2^(k+1) frames. The first is the plain difference.
        counts = [max(1, int(math.log2(window))) for window in windows]
        self._bands = [range(max(0, count - tuning.BANDS_A_WINDOW), count) for count in counts]
        self._resonators = [_resonator(2 << band, device) for band in range(1, max(counts))]
        self._smoothers = [
            LinearDynamicsCell(_SMOOTHER, hop / window, -1.0).to(device) if window > hop else None
            for window in windows
        ]

    def __call__(self, frames: Tensor, state: BankState) -> list[Tensor]:
        """(B, T / hop, channels) for each window, from the `frames` (B, T, D) that follow `state`.

        `state` is updated, and is empty at the start. `moments` reads the sums.
        """
        plain, bands = self._channels(frames, state)
        sums = []
        for index, (used, cell) in enumerate(zip(self._bands, self._smoothers, strict=True)):
            channels = torch.cat([*plain, *bands[used.start : used.stop]], -1)
            sums.append(
                channels if cell is None else _run(cell, channels, state, f"window {index}")
            )
        return sums

    def moments(self, sums: Tensor) -> Moments:
        """From rows (n, channels) of one window's sums, or of several added together."""
        # The first channel sums ones: dividing by it gives unit gain, also near the ends.
        means = sums[:, 1:] / sums[:, :1]
        columns, width = self.mixing.shape
        sizes = [columns] * 3 + [self.pairs.shape[1]]
        *plain, bands = means.split([*sizes, means.shape[1] - sum(sizes)], 1)
        return Moments(*plain, *bands.unflatten(1, (-1, 2, width)).unbind(2))

    def _channels(self, frames: Tensor, state: BankState) -> tuple[list[Tensor], list[Tensor]]:
        """What the smoothers are fed, as means over each step: in the order of `Moments`."""
        recent = torch.cat([state.get("frames", frames[:, :1].expand(-1, 2, -1)), frames], 1)
        state["frames"] = recent[:, -2:].clone()
        mixed = recent @ self.mixing
        slope = mixed.diff(dim=1)
        bend = slope.diff(dim=1)

        def pool(values: Tensor) -> Tensor:
            return values if self.hop == 1 else values.unflatten(1, (-1, self.hop)).mean(2)

        def measure(band: Tensor) -> Tensor:
            size = band.abs()
            return torch.cat([pool(size), pool(band / (size + tuning.SOFT_SIGN))], -1)

        level, (one, other) = pool(frames), self.pairs
        plain = [torch.ones_like(level[..., :1]), level, pool(frames * frames)]
        plain.append(pool(recent[:, 1:].diff(dim=1).abs()))
        plain.append(pool(mixed[:, 2:].index_select(2, one) * mixed[:, 2:].index_select(2, other)))
        bands = [measure(slope[:, 1:])]
        for index, cell in enumerate(self._resonators):
            bands.append(measure(_run(cell, bend, state, f"band {index}")))
        return plain, bands


def _resonator(period: int, device: torch.device) -> LinearDynamicsCell:
    """A cell that turns second differences of a sine of that period into a sine of equal size."""
    angle = 2 * math.pi / period
    step, readout, kick = (
        part.numpy() for part in LinearDynamicsCell(_RESONATOR, angle, 1.0).discrete()
    )
    turn = np.exp(1j * angle)
    gain = readout @ np.linalg.solve(turn * np.eye(len(step)) - step, kick) * (1 - turn) ** 2
    return LinearDynamicsCell(_RESONATOR, angle, float(abs(gain))).to(device)


def _run(cell: LinearDynamicsCell, inputs: Tensor, state: BankState, name: str) -> Tensor:
    """The cell's response with each step's input included, where `scan` predicts before it."""
    wide = torch.float64 if has_float64(inputs.device) else torch.float32
    rest = inputs.new_zeros(len(inputs), inputs.shape[-1], cell.order, dtype=wide)
    outputs, state[name] = cell.scan(inputs, state.get(name, rest))
    return torch.cat([outputs[:, 1:], cell.predict(state[name])[:, None].to(outputs.dtype)], 1)
