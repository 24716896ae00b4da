"""The paper's random walks over the MNIST digits 0 and 1, or 0, 1 and 2."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import Dataset

from ._checks import require_integers
from ._walk_sampler import sample_walk
from .mnist import load_mnist


class WalkStatistics(NamedTuple):
    """A row of the paper's table of sequences; `visited` counts the points of each class."""

    steps: int
    visited: tuple[int, ...]
    class_changes: int


# The paper gives neither σ nor the number of points left out: both are fitted to its table.
_MEMORY = 200
_JUMP = 0.01
# With a shorter memory this walk lingers among the 1s and misses a third of the 2s.
_MEMORY_BY_SEQUENCE = {"012_test": 1300}
# Jumps at the paper's rate would alone change the class about 249 times; it prints 206.
_JUMP_BY_SEQUENCE = {"01_short_test": 0.005}


class MNISTWalk(Dataset[tuple[Tensor, Tensor]]):
    """A seeded random walk over digits at 16×16, one of the sequences in `MNISTWalk.PRINTED`.

    A step goes to any digit with probability `jump`, and otherwise to one drawn by the Gaussian of
    its distance (width `sigma`), leaving out the `memory` digits before the current one. Options
    left at None take the sequence's own values, which match the paper's table on full MNIST.

    Attributes:
        points: (N, 256) float32 in [0, 1], every digit of the split and classes, visited or not.
        point_labels: (N,) int64.
        indices: (T,) int64, the point at each step; the frames are `points[indices]`.
        targets: (T,) int64, the class at each step.
    """

    # Gori, Maggini and Rossi, "Collapsing of dimensionality": the table of sequential data.
    PRINTED: ClassVar[dict[str, WalkStatistics]] = {
        "01_short_train": WalkStatistics(50_000, (4962, 6358), 346),
        "01_medium_train": WalkStatistics(100_000, (5511, 6543), 645),
        "01_long_train": WalkStatistics(500_000, (5870, 6706), 3069),
        "01_short_test": WalkStatistics(50_000, (949, 1122), 206),
        "01_long_test": WalkStatistics(100_000, (975, 1131), 631),
        "012_train": WalkStatistics(100_000, (5403, 6641, 3393), 2203),
        "012_test": WalkStatistics(30_000, (976, 1133, 1004), 1028),
    }
    # Labelled points a class in the paper's supervision sweep; None, all of them, is its 100%.
    SUPERVISION_SWEEP: ClassVar[tuple[int | None, ...]] = (1, 5, 30, 60, 300, 600, 2900, None)

    def __init__(
        self,
        sequence: str = "01_short_train",
        seed: int = 0,
        data_dir: str | Path | None = None,
        *,
        steps: int | None = None,
        sigma: float = 0.93,
        memory: int | None = None,
        jump: float | None = None,
    ) -> None:
        if sequence not in self.PRINTED:
            raise ValueError(f"sequence must be one of {', '.join(self.PRINTED)}; got {sequence!r}")
        steps = self.PRINTED[sequence].steps if steps is None else steps
        jump = _JUMP_BY_SEQUENCE.get(sequence, _JUMP) if jump is None else jump
        require_integers(1, steps=steps)
        if not (math.isfinite(sigma) and sigma >= 1e-6):
            raise ValueError(f"sigma must be finite and at least 1e-6, got {sigma!r}")
        if not 0 <= jump <= 1:
            raise ValueError(f"jump must be a probability from 0 to 1, got {jump!r}")

        self.sequence = sequence
        self.num_classes = len(self.PRINTED[sequence].visited)
        images, labels = load_mnist(sequence.rpartition("_")[2], data_dir)
        kept = labels < self.num_classes
        digits = images[kept, None].float() / 255
        small = F.interpolate(digits, size=16, mode="bilinear", antialias=True)
        self.points, self.point_labels = small.clamp_(0, 1).flatten(1), labels[kept]

        if memory is None:
            # On the bundled sample the usual memory would push the walk out of its class.
            memory = _MEMORY_BY_SEQUENCE.get(sequence, min(_MEMORY, len(self.points) // 10))
        require_integers(0, seed=seed, memory=memory)
        rng = np.random.default_rng([seed, 2, list(self.PRINTED).index(sequence)])
        path = sample_walk(self.points, steps, sigma=sigma, memory=memory, jump=jump, rng=rng)
        self.indices = torch.from_numpy(path)
        self.targets = self.point_labels[self.indices]

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        return self.points[self.indices[index]], self.targets[index]

    def chunks(self, size: int = 4096) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield frames (size, 256) and targets (size,) in order."""
        require_integers(1, size=size)
        for indices in self.indices.split(size):
            yield self.points[indices], self.point_labels[indices]

    def statistics(self) -> WalkStatistics:
        """Count what the paper's table counts, to set beside `PRINTED[self.sequence]`."""
        visited = self.point_labels[self.indices.unique()].bincount(minlength=self.num_classes)
        changes = int(self.targets.diff().count_nonzero())
        return WalkStatistics(len(self), tuple(visited.tolist()), changes)

    def label_points(self, per_class: int | None, *, seed: int) -> Tensor:
        """Label `per_class` visited points of each class; return (T,) with -1 for the rest.

        A chosen point has its label at every visit. Points are drawn in sets of one a class with
        equal hit counts, so every class gets as many labelled steps; once no such set is left,
        the other points follow at random. None labels all points, and so does a count above a
        class's visited points for that class. With one seed, a larger count keeps a smaller's.
        """
        if per_class is None:
            return self.targets.clone()
        require_integers(0, per_class=per_class, seed=seed)
        rng = np.random.default_rng(seed)
        hits = np.bincount(self.indices.numpy(), minlength=len(self.points))
        visited = rng.permutation(np.flatnonzero(hits))
        classes = self.point_labels.numpy()[visited]
        members = [visited[classes == c] for c in range(self.num_classes)]
        sets = rng.permutation(_sets_of_equal_hits(members, hits))
        labels = np.full(len(hits), -1, dtype=np.int64)
        for c, points in enumerate(members):
            order = np.concatenate([sets[:, c], points[~np.isin(points, sets[:, c])]])
            labels[order[:per_class]] = c
        return torch.from_numpy(labels)[self.indices]


def _sets_of_equal_hits(members: list[np.ndarray], hits: np.ndarray) -> np.ndarray:
    """Return rows (S, classes) of points, one of each class's members, with equal hit counts."""
    sets: list[tuple[int, ...]] = []
    for count in np.unique(hits[members[0]]):
        sets += zip(*(points[hits[points] == count] for points in members), strict=False)
    return np.array(sets, dtype=np.int64).reshape(-1, len(members))
