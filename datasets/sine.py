"""The paper's two one-dimensional periodic signals."""

import math

import torch
from torch import Tensor
from torch.utils.data import Dataset


class SineWave(Dataset[tuple[Tensor, Tensor]]):
    """One period of an input x and its target y, sampled at (k + ½)·tau, in float64.

    Args:
        signal: "sine" is x = sin t, y = 2x − 1; "cosine" is x = −3 cos t, y = x + 3.
        tau: The sampling step. There are ⌊2π / tau⌋ samples.

    Attributes:
        times: (N,).
        x, velocity, y: (N, 1) each; ``velocity`` is the exact derivative of x.
    """

    def __init__(self, signal: str = "sine", *, tau: float = 0.1) -> None:
        if not 1e-5 <= tau <= math.pi:
            raise ValueError(f"the sampling step tau must lie between 1e-5 and π, got {tau}")
        self.tau = tau
        self.times = (torch.arange(int(math.tau / tau), dtype=torch.float64) + 0.5) * tau
        t = self.times[:, None]
        if signal == "sine":
            self.x, self.velocity = t.sin(), t.cos()
            self.y = 2 * self.x - 1
        elif signal == "cosine":
            self.x, self.velocity = -3 * t.cos(), 3 * t.sin()
            self.y = self.x + 3
        else:
            raise ValueError(f"signal must be 'sine' or 'cosine', got {signal!r}")

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        return self.x[index], self.y[index]

    @property
    def b(self) -> Tensor:
        """The arc-length factor √(1 + x'²) from the exact derivative, (N,)."""
        return (1 + self.velocity[:, 0] ** 2).sqrt()

    def stream(
        self, epochs: int, *, shuffle: str = "never", seed: int = 0
    ) -> tuple[Tensor, Tensor]:
        """Return the sample index and the factor b of every step, (epochs · N,) each.

        ``shuffle`` is "never", "once" or "every_epoch". Shuffled data has no derivative, so its
        b comes from finite differences, and is 1 at the first step.
        """
        if shuffle == "never":
            return torch.arange(len(self)).repeat(epochs), self.b.repeat(epochs)
        generator = torch.Generator().manual_seed(seed)
        if shuffle == "once":
            index = torch.randperm(len(self), generator=generator).repeat(epochs)
        elif shuffle == "every_epoch":
            index = torch.cat(
                [torch.randperm(len(self), generator=generator) for _ in range(epochs)]
            )
        else:
            raise ValueError(f"shuffle must be 'never', 'once' or 'every_epoch', got {shuffle!r}")
        x = self.x[index, 0]
        return index, (1 + (x.diff(prepend=x[:1]) / self.tau) ** 2).sqrt()
