"""Banks of second-order cells, in coordinates in which their step has a closed form.

A bank gives its dynamics (..., C, 4, 2) as `unroll` takes them, and the share (..., C) of a step's
input that reaches its own output. A cell's prediction alone would be a step late.
"""

import math

import torch
from torch import Tensor, nn

from trg_torch.cell.precision import assign
from trg_torch.kernels import devices

ORDER = 2
# At the start: a resonator's highest frequency, and its most radians while it decays by e.
_FASTEST, _SHARPEST = 2.5, 16.0
# At the start: the longest time scale of a smoother, in steps.
_SMOOTHEST = 16.0
# Logarithms are clamped so that a wild optimizer step can neither overflow nor undo the decay.
_LOG_RANGE = (-14.0, 3.0)


class Oscillators(nn.Module):
    """z' = e^(−decay + i·frequency) · z + kick · x: cells with the roots −decay ± i·frequency.

    The output is Re(conj(readout) · z'), plus as much of x as makes a constant pass an even channel
    whole, and an odd one not at all. Even channels start as averages, and odd ones as resonators.
    """

    def __init__(self, banks: int, directions: int, channels: int, memory: float) -> None:
        super().__init__()
        self.channels, self.memory = channels, memory
        self.log_decay = nn.Parameter(torch.empty(banks, directions * channels))
        self.log_frequency = nn.Parameter(torch.empty(banks, directions * channels))
        self.readout = nn.Parameter(torch.empty(banks, directions * channels, ORDER))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        place, resonates = _spread(self.log_decay, self.channels), self._resonates()
        frequency = _FASTEST * (math.pi / self.memory / _FASTEST) ** place
        sharpness = _SHARPEST ** torch.rand_like(place)
        decay = torch.where(resonates, frequency / sharpness, self.memory**-place)
        phase = 2 * math.pi * torch.rand_like(place) * resonates
        assign(self.log_decay, decay.log())
        assign(self.log_frequency, torch.where(resonates, frequency, decay / 2).log())
        assign(self.readout, torch.stack([phase.cos(), phase.sin()], -1))

    def forward(self) -> tuple[Tensor, Tensor]:
        decay, frequency = _rates(torch.stack([self.log_decay, self.log_frequency]))
        first, second = self.readout.to(decay.dtype).unbind(-1)
        size = (-decay).exp()
        real, imag = size * frequency.cos(), size * frequency.sin()
        # 1 − real with all its digits, and the step's squared distance from 1.
        gap = 2 * size * (frequency / 2).sin().square() - (-decay).expm1()
        distance = gap.square() + imag.square()

        # Unit gain at any time scale: for noise in a resonator, and for a constant in an average.
        resonates = self._resonates()
        kick = torch.where(resonates, (-2 * (-2 * decay).expm1()).sqrt(), distance / gap)
        of_constant = kick * (first * gap + second * imag) / distance
        readout = first * real + second * imag, second * real - first * imag
        dynamics = _rows(real, -imag, imag, real, *readout, kick, torch.zeros_like(kick))
        return dynamics, kick * first - of_constant + ~resonates

    def _resonates(self) -> Tensor:
        columns = torch.arange(self.log_decay.shape[-1], device=self.log_decay.device)
        return columns % self.channels % 2 == 1


class Smoothers(nn.Module):
    """Two running means in a row: cells with the double root −decay, and unit gain."""

    def __init__(self, directions: int, channels: int) -> None:
        super().__init__()
        self.channels = channels
        self.log_decay = nn.Parameter(torch.empty(directions * channels))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        assign(self.log_decay, -math.log(_SMOOTHEST) * _spread(self.log_decay, self.channels))

    def forward(self) -> tuple[Tensor, Tensor]:
        fresh = -(-_rates(self.log_decay)).expm1()
        kept, direct = 1 - fresh, fresh.square()
        second = fresh * kept, kept
        return _rows(kept, torch.zeros_like(kept), *second, *second, fresh, direct), direct


def _spread(like: Tensor, channels: int) -> Tensor:
    """Values that cover 0 to 1 evenly, in a random order, in each run of so many channels."""
    draws = torch.rand(like.numel() // channels, channels, device=like.device)
    return ((draws.argsort() + 0.5) / channels).reshape(like.shape)


def _rates(logs: Tensor) -> Tensor:
    wide = torch.float64 if devices.has_float64(logs.device) else torch.float32
    return logs.to(wide).clamp(*_LOG_RANGE).exp()


def _rows(*entries: Tensor) -> Tensor:
    return torch.stack(entries, -1).unflatten(-1, (ORDER + 2, ORDER))
