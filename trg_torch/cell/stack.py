"""A whole sequence layer from banks of cells, as nn.GRU is one from nn.GRUCell."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, glu

from trg_torch.cell import arguments, methods, precision
from trg_torch.cell.banks import ORDER, Oscillators, Smoothers
from trg_torch.checks.inputs import number_between, whole_number

_MOST = 10**8


class LinearDynamics(nn.Module):
    """h ← h + GLU(W · GELU(norm(cells(h)))) for each layer, and then out = smoothers(norm(h)).

    h starts as a linear map of the input. Each of its channels has a learnable second-order cell in
    each layer, an average or a resonator, and W mixes the channels. An output includes its own
    step's input. One way, it depends on no later step, and any cutting gives the same result.

    Args:
        input_size: D, the values of a step. They should be of about unit scale.
        hidden_size: The channels of each direction.
        num_layers: How many layers follow each other.
        bidirectional: Add as many channels that run backwards. Each layer mixes both directions.
        dropout: While training, the chance that a layer adds nothing to a channel of a sequence.
        memory: The longest time scale at the start, in steps. Training moves the time scales.

    Example:
        >>> layer = LinearDynamics(6, 32, num_layers=2)
        >>> out, state = layer(torch.randn(4, 100, 6))
        >>> out.shape, state.shape
        (torch.Size([4, 100, 32]), torch.Size([3, 4, 32, 2]))
    """

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        num_layers: int = 1,
        bidirectional: bool = False,
        *,
        dropout: float = 0.0,
        memory: float = 64.0,
    ) -> None:
        super().__init__()
        self.input_size = whole_number("input_size", input_size, 1, _MOST)
        self.hidden_size = whole_number("hidden_size", hidden_size, 1, _MOST)
        self.num_layers = whole_number("num_layers", num_layers, 1, _MOST)
        self.bidirectional = bool(bidirectional)
        self.dropout = number_between("dropout", dropout, 0, 1)
        memory = number_between("memory", memory, 2, 100_000)
        directions = 1 + self.bidirectional
        width = directions * self.hidden_size
        self.entry = _UnitLinear(self.input_size, width)
        self.cells = Oscillators(self.num_layers, directions, self.hidden_size, memory)
        self.smoothers = Smoothers(directions, self.hidden_size)
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(self.num_layers + 1))
        self.mixers = nn.ModuleList(_UnitLinear(width, 2 * width) for _ in range(self.num_layers))

    def reset_parameters(self) -> None:
        """Draw all parameters anew."""
        parts: list[Any] = [self.entry, self.cells, self.smoothers, *self.norms, *self.mixers]
        for part in parts:
            part.reset_parameters()

    def forward(
        self,
        x: Tensor,
        state: Tensor | None = None,
        *,
        lengths: Tensor | Sequence[int] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Run over sequences. W is `hidden_size`, or twice that if `bidirectional`.

        Args:
            x: (B, T, D), or with any other leading dimensions in place of B.
            state: (num_layers + 1, B, W, 2) from the call before, or None for rest.
            lengths: (B,), the steps of each sequence in a padded batch. Padding is ignored, gives
                0 and leaves the state as it is.

        Returns:
            The outputs (B, T, W), and the state after each direction's last step.
        """
        if not isinstance(x, Tensor):
            raise TypeError(
                f"x must be a tensor, got {type(x).__name__}; pad a batch and pass lengths="
            )
        if x.dim() < 2 or x.shape[-1] != self.input_size:
            raise ValueError(f"x must have shape (B, T, {self.input_size}), got {tuple(x.shape)}")
        *batch, steps, _ = x.shape
        count, width = math.prod(batch), self.entry.out_features
        shape = (self.num_layers + 1, *batch, width, ORDER)
        if state is not None and state.shape != shape:
            raise ValueError(f"state must have shape {shape}, got {tuple(state.shape)}")
        # On the CPU, float64 has the compiled loops. Elsewhere it is the slow choice.
        wide = x.dtype == torch.float64 or x.device.type == "cpu"
        dtype = torch.float64 if wide else torch.float32
        starts = x.new_zeros(shape, dtype=dtype) if state is None else state.to(dtype)
        starts = starts.reshape(shape[0], count, width, ORDER)
        ends = None if lengths is None else arguments.per_sequence(lengths, x).reshape(count)
        timeline = _Timeline(steps, ends, self.bidirectional)

        h, lasts = self.entry(timeline.cleared(x.reshape(count, steps, self.input_size))), []
        for i, (mixer, *cells) in enumerate(zip(self.mixers, *self.cells(), strict=True)):
            filtered, last = timeline.run(h, starts[i], *cells)
            h = h + self._dropped(glu(mixer(gelu(self.norms[i](filtered)))))
            lasts.append(last)
        h, last = timeline.run(self.norms[-1](h), starts[-1], *self.smoothers())
        state = torch.stack([*lasts, last]).reshape(shape).to(precision.state_dtype(x, state))
        return timeline.cleared(h).reshape(*batch, steps, width), state

    def extra_repr(self) -> str:
        sizes = f"{self.input_size}, {self.hidden_size}, num_layers={self.num_layers}"
        return f"{sizes}, bidirectional={self.bidirectional}, dropout={self.dropout}"

    def _dropped(self, values: Tensor) -> Tensor:
        if not (self.training and self.dropout):
            return values
        whole = values.new_ones(values.shape[0], 1, values.shape[2])
        return values * nn.functional.dropout(whole, self.dropout)


class _UnitLinear(nn.Linear):
    """Keeps the scale of its input, of which nn.Linear starts with 0.58."""

    def reset_parameters(self) -> None:
        super().reset_parameters()
        nn.init.normal_(self.weight, std=self.in_features**-0.5)


class _Timeline:
    """Where each sequence of a batch (B, T, C) ends, and which channels run backwards."""

    def __init__(self, steps: int, ends: Tensor | None, bidirectional: bool) -> None:
        self.ends, self.bidirectional = ends, bidirectional
        if ends is not None:
            places = torch.arange(steps, device=ends.device)[:, None]
            self.used = places < ends[:, None, None]
            self.mirrored = torch.where(self.used, ends[:, None, None] - 1 - places, places)

    def cleared(self, values: Tensor) -> Tensor:
        return values if self.ends is None else torch.where(self.used, values, 0)

    def run(
        self, values: Tensor, start: Tensor, dynamics: Tensor, direct: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The outputs of one bank of cells, and its last state."""
        echo, last = values, start
        if values.numel():
            echo, last = methods.unroll(
                self._turned(values), start, dynamics, None, self.ends, False
            )
        echo = self._turned(echo.to(values.dtype))
        return torch.addcmul(echo, values, direct.to(values.dtype)), last

    def _turned(self, values: Tensor) -> Tensor:
        if not self.bidirectional:
            return values
        ahead, back = values.chunk(2, -1)
        back = back.flip(1) if self.ends is None else back.gather(1, self.mirrored.expand_as(back))
        return torch.cat([ahead, back], -1)
