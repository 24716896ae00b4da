"""How far to trust a labelling: labels are held out, and looked for in what is then decoded."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trg_torch.progress import tracked
from trg_torch.timeline.labels import labelled_spans


class Agreement(NamedTuple):
    """The held-out labels of each class (rows), by the class that they were given.

    A class with only one label or span cannot be held out.

    Attributes:
        confusion: (C, C), in which a labelled span counts once.
        frames: (C, C), in which each of its frames does.
    """

    confusion: np.ndarray
    frames: np.ndarray

    @classmethod
    def measure(
        cls,
        labels: np.ndarray,
        folds: np.ndarray,
        bounds: np.ndarray,
        num_classes: int,
        classes_without: Callable[[int], np.ndarray],
    ) -> Agreement:
        """`classes_without` labels all frames, without the `labels` (T,) of one of the `folds`."""
        confusion, frames = np.zeros((2, num_classes, num_classes))
        starts, ends, classes = labelled_spans(labels, bounds).T
        spans = np.bincount(classes, minlength=num_classes)
        # The pieces of a class's only span lie side by side, and would flatter.
        tested = np.flatnonzero(
            np.isin(labels, np.flatnonzero(spans > 1)) & (np.count_nonzero(spans) > 1)
        )
        for fold in tracked(np.unique(folds[tested]).tolist(), "Checking the result"):
            positions = tested[folds[tested] == fold]
            predicted = classes_without(fold)[positions]
            positions, predicted = positions[predicted >= 0], predicted[predicted >= 0]
            shares = 1 / (ends - starts)[np.searchsorted(ends, positions, side="right")]
            np.add.at(confusion, (labels[positions], predicted), shares)
            np.add.at(frames, (labels[positions], predicted), 1)
        return cls(confusion, frames)

    @property
    def held_out(self) -> int:
        return round(self.confusion.sum())

    @property
    def balanced_accuracy(self) -> float | None:
        """The mean over the classes of the share found again, or None if none was held out."""
        totals = self.frames.sum(1)
        if not totals.any():
            return None
        return float((self.frames.diagonal()[totals > 0] / totals[totals > 0]).mean())

    @property
    def f1(self) -> np.ndarray:
        """(C,): each class's F1 over the held-out frames, or NaN if it had none."""
        totals = np.where(self.frames.any(1), self.frames.sum(0) + self.frames.sum(1), np.nan)
        return 2 * self.frames.diagonal() / totals

    def confusions(self) -> list[tuple[int, int, float]]:
        """The true class, the class found and how often, for the commonest mistakes first."""
        mistakes = self.confusion - np.diag(self.confusion.diagonal())
        pairs = [(int(i), int(j), float(mistakes[i, j])) for i, j in np.argwhere(mistakes >= 0.5)]
        return sorted(pairs, key=lambda pair: -pair[2])
