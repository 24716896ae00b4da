"""A synthetic stream in any dimension: clusters that drift, visited in runs."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor
from torch.utils.data import Dataset

from ._checks import require_integers

_MOTION_DIMS = 24  # a class moves about its centre in up to this many directions of its own
_CORRELATION = 0.9  # of that motion, from one frame to the next
_PERIODS = (3000, 6000)  # frames in which a centre swings there and back


class DriftingClusters(Dataset[tuple[Tensor, Tensor]]):
    """A seeded stream of `dim` features in which each class is a drifting cluster.

    The centres swing slowly along parallel tracks one unit apart, so over time a class is longer
    than the gap to the next, and a label says little about the far end of its class. The stream
    stays with one class for a run, wandering about its centre, and then cuts to a new run.

    Args:
        run_length: The mean number of frames in a run.
        imbalance: How many times as often the first class is drawn as the last.
        drift: How far a centre swings to either side.
        spread: The standard deviation of the wandering, in each of its directions.
        noise: The root-mean-square length of the independent noise on each frame.

    Attributes:
        frames: (num_frames, dim) float32, made on first use.
        targets: (num_frames,) int64.
    """

    def __init__(
        self,
        dim: int,
        seed: int = 0,
        *,
        num_classes: int = 5,
        num_frames: int = 20_000,
        run_length: int = 40,
        imbalance: float = 1.0,
        drift: float = 1.15,
        spread: float = 0.17,
        noise: float = 0.1,
    ) -> None:
        require_integers(2, dim=dim, num_classes=num_classes)
        require_integers(1, num_frames=num_frames, run_length=run_length)
        require_integers(0, seed=seed)
        for name, value in {"drift": drift, "spread": spread, "noise": noise}.items():
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be finite and at least 0, got {value!r}")
        if not 1 <= imbalance < math.inf:
            raise ValueError(f"imbalance must be finite and at least 1, got {imbalance!r}")
        self.dim, self.num_classes = dim, num_classes
        self._seed, self._num_frames, self._run_length = seed, num_frames, run_length
        self._noise = noise / math.sqrt(dim)
        weights = np.geomspace(imbalance, 1, num_classes)
        self._shares = weights / weights.sum()

        rng = np.random.default_rng([seed, 3, 0])
        # The first axis is the drift. The tracks cross a square grid, as crowded in any dimension.
        grid_dims = min(dim - 1, 2)
        side = math.ceil(num_classes ** (1 / grid_dims))
        sites = np.stack(np.unravel_index(rng.permutation(num_classes), (side,) * grid_dims), 1)
        axes = _orthonormal_rows(1 + grid_dims, dim, rng)
        self._swing, self._centres = drift * axes[0], (sites - sites.mean(0)) @ axes[1:]
        self._speeds = 2 * np.pi / rng.uniform(*_PERIODS, num_classes)
        self._phases = rng.uniform(0, 2 * np.pi, num_classes)
        rank = min(dim, _MOTION_DIMS)
        directions = [_orthonormal_rows(rank, dim, rng) for _ in range(num_classes)]
        self._motions = np.stack(directions) * spread

    def __len__(self) -> int:
        return self._num_frames

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        return self.frames[index], self.targets[index]

    @property
    def frames(self) -> Tensor:
        return self._whole[0]

    @property
    def targets(self) -> Tensor:
        return self._whole[1]

    def chunks(self, size: int = 4096, *, endless: bool = False) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield frames (size, dim) and targets (size,) in order, making them as it goes.

        When `endless`, the stream goes on past `num_frames`, for ever.
        """
        require_integers(1, size=size)
        runs = self._runs()
        label, run = next(runs)
        made = 0
        while endless or made < len(self):
            count = size if endless else min(size, len(self) - made)
            frames, targets = np.empty((count, self.dim), np.float32), np.empty(count, np.int64)
            filled = 0
            while filled < count:
                if not len(run):
                    label, run = next(runs)
                part, run = run[: count - filled], run[count - filled :]
                rows = slice(filled, filled + len(part))
                frames[rows], targets[rows], filled = part, label, rows.stop
            made += count
            yield torch.from_numpy(frames), torch.from_numpy(targets)

    def test(self, count: int = 2000) -> tuple[Tensor, Tensor]:
        """Return new points (count, dim) and classes (count,), from all over the stream's time."""
        return self._held_out(count, part=2)

    def validation(self, count: int = 2000) -> tuple[Tensor, Tensor]:
        """Return points like those of `test`, drawn apart from them, to choose settings on."""
        return self._held_out(count, part=3)

    @cached_property
    def _whole(self) -> tuple[Tensor, Tensor]:
        return next(self.chunks(len(self)))

    def _runs(self) -> Iterator[tuple[int, np.ndarray]]:
        rng = np.random.default_rng([self._seed, 3, 1])
        start = 0
        while True:
            label = int(rng.choice(self.num_classes, p=self._shares))
            slack = self._run_length // 2
            length = int(self._run_length + rng.integers(-slack, slack + 1))
            kicks = rng.standard_normal((length, self._motions.shape[1]))
            kicks[1:] *= math.sqrt(1 - _CORRELATION**2)  # keeps the variance at 1
            offsets = lfilter([1], [1, -_CORRELATION], kicks, axis=0)
            yield label, self._place(label, np.arange(start, start + length), offsets, rng)
            start += length

    def _held_out(self, count: int, part: int) -> tuple[Tensor, Tensor]:
        require_integers(1, count=count)
        rng = np.random.default_rng([self._seed, 3, part])
        labels = rng.choice(self.num_classes, size=count, p=self._shares)
        times = rng.integers(len(self), size=count)
        offsets = rng.standard_normal((count, self._motions.shape[1]))
        points = np.empty((count, self.dim), np.float32)
        for label in range(self.num_classes):
            rows = labels == label
            points[rows] = self._place(label, times[rows], offsets[rows], rng)
        return torch.from_numpy(points), torch.from_numpy(labels)

    def _place(
        self, label: int, times: np.ndarray, offsets: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return points (N, dim) of one class at times (N,) and offsets (N, rank), with noise."""
        swing = np.sin(self._speeds[label] * times + self._phases[label])
        centres = self._centres[label] + swing[:, None] * self._swing
        return rng.normal(centres + offsets @ self._motions[label], self._noise)


def _orthonormal_rows(count: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    return np.linalg.qr(rng.standard_normal((dim, count)))[0].T
