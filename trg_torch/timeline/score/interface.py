"""What every scorer learns from, and what it gives."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from trg_torch.timeline.describe.description import Description

_FEWEST_A_CLASS = 64


class Scorer(Protocol):
    def __call__(self, description: Description, steps: np.ndarray) -> np.ndarray:
        """Class shares (S, C) at those steps, as if all classes were equally common."""


class Examples(NamedTuple):
    """Steps and their classes, with weights by which every class counts alike and all sum to 1."""

    steps: np.ndarray
    classes: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, steps: np.ndarray, classes: np.ndarray) -> Examples:
        """A step that is named several times weighs more, and one may have several classes."""
        count = classes.max() + 1
        pairs, repeats = np.unique(steps * count + classes, return_counts=True)
        steps, classes = np.divmod(pairs, count)
        sizes = np.bincount(classes, repeats)
        return cls(steps, classes, repeats / sizes[classes] / np.count_nonzero(sizes))

    def thinned(self, most: int) -> Examples:
        """About `most` of them, taken from the common classes so that a rare one keeps all."""
        rng, present = np.random.default_rng(0), np.unique(self.classes)
        each = max(most // len(present), _FEWEST_A_CLASS)
        members = (np.flatnonzero(self.classes == label) for label in present)
        kept = np.sort(np.concatenate([rng.permutation(rows)[:each] for rows in members]))
        classes, weights = self.classes[kept], self.weights[kept]
        weights /= np.bincount(classes, weights)[classes] * len(present)
        return Examples(self.steps[kept], classes, weights)

    @property
    def targets(self) -> np.ndarray:
        """(S, C), one-hot."""
        return (self.classes[:, None] == np.arange(self.classes.max() + 1)).astype(np.float32)


def unchecked() -> AbstractContextManager[None]:
    """scikit-learn without its checks of arguments, which on few labels take longer than a fit."""
    from sklearn import config_context

    return config_context(assume_finite=True, skip_parameter_validation=True)
