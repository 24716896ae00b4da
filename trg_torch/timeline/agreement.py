"""How far to trust a labelling, by the labels that were held out in turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Agreement(NamedTuple):
    """`confusion` (C, C) counts the held-out labels of each class (rows) by the class found.

    A labelled span counts once. A class with only one label or span cannot be held out.
    """

    confusion: np.ndarray

    @property
    def held_out(self) -> int:
        return round(self.confusion.sum())

    @property
    def balanced_accuracy(self) -> float | None:
        """The mean over the classes of the share found again, or None if none was held out."""
        totals = self.confusion.sum(1)
        if not totals.any():
            return None
        return float((self.confusion.diagonal()[totals > 0] / totals[totals > 0]).mean())

    def confusions(self) -> list[tuple[int, int, float]]:
        """The true class, the class found and how often, for the commonest mistakes first."""
        mistakes = self.confusion - np.diag(self.confusion.diagonal())
        found = [(int(i), int(j), float(mistakes[i, j])) for i, j in np.argwhere(mistakes >= 0.5)]
        return sorted(found, key=lambda own: -own[2])
