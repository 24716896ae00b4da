"""Features over time: the level, spread and rhythm of each column over a window."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from trg_torch.checks.inputs import whole_number
from trg_torch.kernels import devices

MAX_WINDOW = 65_536
# What each statistic counts for in a distance, however many values it has.
WEIGHTS = {
    "mean": 1.0,
    "max": 0.8,
    "min": 0.8,
    "slope": 0.4,
    "spread": 1.0,
    "bands": 1.0,
    "tilt": 0.8,
    "asymmetry": 0.6,
    "correlation": 0.6,
}
_FLOOR = 0.02  # a spread below this, in columns of unit scale, is noise
_SOFT_SIGN = 0.1
_CORRELATED_COLUMNS = 8


class Windows(nn.Module):
    """Describe each frame by the `window` frames that end with it: (T, D) -> (T, F).

    It never looks ahead. `advance` carries the recent frames from call to call, and any cutting of
    a stream gives the same bits. Columns should be of about unit scale, and NaN marks a missing
    value. `window_statistics` lists what is measured. Gradients reach `x`, and are 0 where it is
    missing.

    Args:
        window: Its length in frames.
        front: A module that first turns raw frames, such as pictures, into vectors.

    >>> Windows(16)(torch.randn(100, 3)).shape
    torch.Size([100, 45])
    """

    def __init__(self, window: int, *, front: nn.Module | None = None) -> None:
        super().__init__()
        self.window = whole_number("window", window, 1, MAX_WINDOW)
        self.front: Any = front
        self.accepts_missing = front is None

    def settings(self) -> dict[str, Any]:
        """The arguments that rebuild this module."""
        return {"window": self.window, "front": self.front}

    def extra_repr(self) -> str:
        return f"window={self.window}"

    def forward(self, x: Tensor) -> Tensor:
        """The features of a stream that starts with `x`."""
        return self.advance(x, None)[0]

    def advance(
        self, x: Tensor, state: dict[str, Tensor] | None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The features of the frames that follow `state`, and the state after them."""
        state, inner = dict(state or {}), None
        if hasattr(self.front, "advance"):
            front_state = {key[6:]: state[key] for key in state if key.startswith("front.")}
            x, inner = self.front.advance(x, front_state or None)
        elif self.front is not None:
            x = self.front(x)
        if x.ndim != 2:
            raise ValueError(
                f"Windows needs vectors of shape (T, D), got {tuple(x.shape)}; for pictures, "
                "pass a module such as Gradients() as front="
            )
        recent, state = with_history(x, state, self.window)
        statistics = window_statistics(recent, self.window, first=len(recent) - len(x))
        parts = [
            part.nan_to_num() * (WEIGHTS[name] / math.sqrt(part.shape[1]))
            for name, part in statistics.items()
        ]
        return torch.cat(parts, 1), state | {f"front.{k}": v for k, v in (inner or {}).items()}


def with_history(
    x: Tensor, state: dict[str, Tensor] | None, window: int
) -> tuple[Tensor, dict[str, Tensor]]:
    """`x` behind all of the past that its statistics need, and the state that follows it."""
    x = x.float()
    state = state or {"frames": x[:0], "held": x.new_zeros(1, x.shape[1])}
    past, held = state["frames"].to(x.device), state["held"].to(x.device)
    if past.shape[1] != x.shape[1]:
        raise ValueError(
            f"x has {x.shape[1]} columns, but the stream so far has {past.shape[1]}; "
            "pass the same columns"
        )
    frames = torch.cat([past, x])
    dropped = max(len(frames) - 2 * window - 2, 0)
    if len(past) == 2 * window + 2:  # a gap may be older than the history
        frames = torch.cat([held, frames])
        dropped += 1
    if dropped:
        held = _hold_last(frames[:dropped])[-1:]
    return frames, {"frames": frames[dropped:], "held": held}


def window_statistics(
    x: Tensor,
    window: int,
    *,
    first: int = 0,
    last: int | None = None,
    hop: int = 1,
    centred: bool = False,
) -> dict[str, Tensor]:
    """Statistics (N, ·) of the windows at the rows `first:last:hop` of `x` (T, D).

    A window ends with its row or, if `centred`, lies around it. Missing values and rows beyond
    the ends do not count; a window without any value gives NaN.

    - mean, max, min; slope, the second half's mean less the first's; spread, the log deviation
    - bands: the log size of second differences at lags 1, 2, 4, ..., an octave filter bank
    - tilt: the bands less their mean; asymmetry: how much more often each is positive
    - correlation: between each two of the first 8 columns
    """
    if window == 1:
        return {"mean": x[first:last:hop]}
    lags = [1 << k for k in range(max(1, (window // 4).bit_length()))]
    # The rows that all the windows span, and around them those that the filters reach.
    start = first - (window // 2 if centred else window - 1)
    length = max(len(range(len(x))[first:last:hop]) - 1, 0) * hop + window
    reach = 3 * lags[-1]
    source = torch.arange(start - reach, start + length + reach * centred, device=x.device)
    inside = source.clamp(0, len(x) - 1)
    covered = slice(reach, reach + length)
    # From here on time runs along the last axis, where operations on few columns are quickest.
    signal = _hold_last(x).index_select(0, inside).T.contiguous()
    whole = x.device.type == "cpu" and 0 <= start <= len(x) - length and not x.sum().isnan()
    present = None
    if not whole:
        present = (
            ~x.index_select(0, inside[covered]).isnan() & (source == inside)[covered, None]
        ).T
    spans = _Spans(window, hop, present)

    statistics = _levels(signal[:, covered], spans) | _rhythms(
        signal, spans, lags, covered, centred
    )
    return {name: statistics[name].T for name in WEIGHTS if name in statistics}


class _Spans:
    """Sums and means of (D, T) over each window, in which only what is `present` counts."""

    def __init__(self, window: int, hop: int, present: Tensor | None) -> None:
        self.window, self.hop, self.present = window, hop, present
        self.weight = None if present is None else present.float().contiguous()
        count = torch.tensor(float(window), device="cpu")
        count = count if self.weight is None else self.sum(self.weight)
        # NaN is added to an empty window's results last, or it would spread through the gradients.
        self.count, self.void = count.clamp(min=1), 0 / count

    def sum(self, values: Tensor, span: int | None = None) -> Tensor:
        return _moving(torch.add, torch.sum, values, span or self.window, self.hop)

    def mean(self, values: Tensor) -> Tensor:
        return self.sum(values if self.weight is None else values * self.weight) / self.count

    def max(self, values: Tensor) -> Tensor:
        if self.present is not None:
            values = values.masked_fill(~self.present, -math.inf)
        return _moving(torch.maximum, torch.amax, values, self.window, self.hop)

    def known(self, statistic: Tensor) -> Tensor:
        """(D, N), with NaN where a window holds no value."""
        return statistic if self.present is None else statistic + self.void

    def of_pairs(self, row: int) -> _Spans:
        """Those in which that row and each one before it are present together."""
        if self.present is None:
            return self
        return _Spans(self.window, self.hop, self.present[:row] & self.present[row])


def _levels(values: Tensor, spans: _Spans) -> dict[str, Tensor]:
    # Sums of squares cancel.
    wide = values.double() if devices.has_float64(values.device) else values
    level = spans.mean(wide)
    variance = (spans.mean(wide * wide) - level * level).clamp_min(0)
    half = spans.window // 2
    rest = spans.window - half
    flat = variance == 0  # where the root has no finite slope
    deviation = variance.masked_fill(flat, 1).sqrt().masked_fill(flat, 0)
    statistics = {
        "mean": spans.known(level.float()),
        "max": spans.known(spans.max(values)),
        "min": spans.known(-spans.max(-values)),
        "slope": spans.sum(values[:, rest:] - values[:, :-rest], half) * (1 / half),
        "spread": spans.known((deviation.float() + _FLOOR).log()),
    }
    if spans.window >= 8 and len(values) > 1:
        spread, pairs = (variance + 1e-3).sqrt(), []
        for row in range(1, min(len(values), _CORRELATED_COLUMNS)):
            both = spans.of_pairs(row)
            covariance = both.mean(wide[:row] * wide[row]) - level[:row] * level[row]
            pairs.append(both.known((covariance / (spread[:row] * spread[row])).clamp(-1, 1)))
        statistics["correlation"] = torch.cat(pairs).float()
    return statistics


def _rhythms(
    signal: Tensor, spans: _Spans, lags: list[int], covered: slice, centred: bool
) -> dict[str, Tensor]:
    """Each lag takes differences of the signal, which it then smooths for the next."""
    bands, asymmetry = [], []
    for lag in lags:
        change = signal[:, lag:] - signal[:, :-lag]
        reach = 2 * lag - 1  # how far back a change looks, with the smoothing so far
        if spans.window >= 8:
            change, reach = change[:, lag:] - change[:, :-lag], reach + lag
        shift = (reach + 1) // 2 * centred - reach
        change = change[:, covered.start + shift : covered.stop + shift]
        size = change.abs()
        bands.append(spans.known((spans.mean(size) + _FLOOR).log()))
        asymmetry.append(spans.known(spans.mean(change / (size + _SOFT_SIGN))))
        signal = (signal[:, lag:] + signal[:, :-lag]).mul_(0.5)
    statistics = {"bands": torch.cat(bands), "asymmetry": torch.cat(asymmetry)}
    if len(bands) > 1:
        typical = sum(bands[1:], bands[0]) * (1 / len(bands))
        statistics["tilt"] = torch.cat([band - typical for band in bands])
    return statistics


def _hold_last(x: Tensor) -> Tensor:
    """A missing value repeats the one before it, or is 0 if there is none."""
    missing = x.isnan()
    if x.device.type == "cpu" and not missing.any():
        return x
    rows = torch.arange(len(x), device=x.device)[:, None].expand_as(x)
    return x.gather(0, rows.masked_fill(missing, 0).cummax(0).values).nan_to_num()


def _moving(
    join: Callable[[Tensor, Tensor], Tensor],
    reduce: Callable[[Tensor, int], Tensor],
    values: Tensor,
    span: int,
    hop: int,
) -> Tensor:
    """Join each run of `span` steps of (D, T) that starts at a multiple of `hop`.

    Runs are built by doubling, so each result comes from the same operations wherever it stands,
    which a running sum would not give.
    """
    if (block := math.gcd(span, hop)) > 1:
        values = reduce(values.unfold(1, block, block), 2)
        span, hop = span // block, hop // block
    count, parts, done = values.shape[1] - span + 1, [], 0
    for bit in range(span.bit_length()):
        size = 1 << bit
        if bit:
            values = join(values[:, : -size // 2], values[:, size // 2 :])
        if span & size:
            parts.append(values[:, done : done + count : hop])
            done += size
    return functools.reduce(join, parts)
