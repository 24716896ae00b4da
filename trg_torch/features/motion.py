"""Features of what moves between one picture and the next."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from trg_torch.features.images import (
    Gradients,
    orientation_planes,
    small_grey,
    to_float,
    with_channels,
)

_WIDTH = 288 + 32 + 1
_LEVELS = 2**16  # brightness is counted in whole numbers, so that the order of sums cannot matter
_LEAST_CHANGE = 0.012  # three of a camera's 255 levels
_NOISE_MEDIANS = 6  # four standard deviations of Gaussian noise
_STEPS = 16  # grades between still and moving
_FULL_SHARE = 0.002  # with less of the picture in motion, the vector shrinks towards stillness
_AMOUNT_WEIGHT = 0.25
_BLOCK_PIXELS = 400_000

State = dict[str, Tensor] | None


class Motion(nn.Module):
    """Describe each picture by how it differs from the one before: (T, 321).

    A pixel moves if its change, less that of the whole picture's light, passes a threshold set by
    the picture's own noise. Then 288 values are the `Gradients` of the moving region, 32 say in
    which of 8 directions each quarter of that region goes, and the last is the logarithm of its
    area. A still picture gives zeros, and so does the first. Takes the same inputs as `Pixels`,
    from a camera that stands still. Any cutting of the stream gives the same bits.

    Args:
        normalize: Describe the moving region's shape whatever its place and size.

    >>> Motion()(torch.rand(5, 3, 48, 64)).shape
    torch.Size([5, 321])
    """

    def __init__(self, *, normalize: bool = True) -> None:
        super().__init__()
        self.shape = Gradients(normalize=normalize)

    def settings(self) -> dict[str, Any]:
        """Return the keyword arguments that rebuild this module."""
        return self.shape.settings()

    def forward(self, x: Tensor) -> Tensor:
        return self.advance(x, None)[0]

    @torch.no_grad()
    def advance(self, x: Tensor, state: State) -> tuple[Tensor, State]:
        """The vectors of the pictures that follow `state` (None at rest), and the state after."""
        x = with_channels(x)
        vectors = x.new_empty(len(x), _WIDTH, dtype=torch.float32)
        block = max(1, _BLOCK_PIXELS // (x.shape[2] * x.shape[3]))
        for start in range(0, len(x), block):
            now = _smooth((small_grey(to_float(x[start : start + block])) * _LEVELS).round())
            last = now[0] if state is None else state["picture"].to(now)
            if last.shape != now.shape[1:]:
                raise ValueError(
                    f"pictures of shape {tuple(x.shape[2:])} cannot follow those of another "
                    "shape; bring them to one size, or start from rest"
                )
            vectors[start : start + block] = self._describe(torch.cat([last[None], now[:-1]]), now)
            state = {"picture": now[-1].clone()}
        return vectors, state

    def _describe(self, before: Tensor, now: Tensor) -> Tensor:
        change = now - before
        change = change - _median(change)
        threshold = (_NOISE_MEDIANS * _median(change.abs())).clamp_min(_LEAST_CHANGE * _LEVELS)
        moving = (_STEPS * (change.abs() / threshold - 1)).round().clamp(0, _STEPS)
        share = moving.long().sum((1, 2)).double()[:, None] / (_STEPS * moving[0].numel())
        directions = _directions((before + now) / (2 * _LEVELS), change, moving)
        what = torch.cat([self.shape(moving), directions], dim=1) * 0.5**0.5
        amount = _AMOUNT_WEIGHT * torch.log10(1 + share / _FULL_SHARE)
        return torch.cat([what * (share / _FULL_SHARE).clamp(max=1).float(), amount.float()], dim=1)


def _smooth(grey: Tensor) -> Tensor:
    """Blur whole numbers (N, H, W) over 3×3 pixels, which cuts sensor noise to 3/8."""
    padded = F.pad(grey, (1, 1, 1, 1), mode="replicate")
    rows = padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]
    return ((rows[:, :, :-2] + 2 * rows[:, :, 1:-1] + rows[:, :, 2:]) / 16).round()


def _median(pictures: Tensor) -> Tensor:
    return pictures.flatten(1).median(dim=1).values[:, None, None]


def _directions(grey: Tensor, change: Tensor, moving: Tensor) -> Tensor:
    """(N, 32) of unit length: the way that edges go, in each quarter around the motion's centre."""
    # A pixel darkens when the edge on it goes the way that it gets brighter.
    planes = orientation_planes(grey)
    opposite = torch.stack([planes[i] for i in (2, 3, 0, 1, 7, 6, 5, 4)])
    flow = torch.where(change < 0, planes, opposite).long() * (weights := moving.long())
    halves = []
    for profile in (weights.sum(2), weights.sum(1)):
        places = torch.arange(profile.shape[1], device=grey.device)
        moment = (profile * places).sum(1, keepdim=True)
        halves.append(places * profile.sum(1, keepdim=True) < moment)
    top, left = halves[0][:, :, None], halves[1][:, None]
    rows = ((flow * top).sum(2, keepdim=True), (flow * ~top).sum(2, keepdim=True))
    quarters = [(row * side).sum((2, 3)) for row in rows for side in (left, ~left)]
    counts = torch.cat(quarters).T.double()
    return (counts / counts.sum(1, keepdim=True).clamp_min(1)).sqrt().float()
