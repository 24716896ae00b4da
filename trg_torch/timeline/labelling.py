"""A class and a confidence for every frame, and the segments that they form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trg_torch.timeline.labels import runs


class Segments(NamedTuple):
    """Runs of one class, as (S,) arrays. Ends are excluded, and a confidence is the run's mean."""

    starts: np.ndarray
    ends: np.ndarray
    classes: np.ndarray
    confidence: np.ndarray


class Labelling(NamedTuple):
    """`classes` (T,), -1 for none, with their `confidence` (T,) from 0 to 1.

    Each part of the recording runs from one of `bounds` to the next.
    """

    classes: np.ndarray
    confidence: np.ndarray
    bounds: np.ndarray

    @classmethod
    def by_frame(cls, shares: np.ndarray, bounds: np.ndarray) -> Labelling:
        """Each frame's best class, from shares (T, C)."""
        best = shares.max(1, initial=0)
        classes = np.where(best > 0, shares.argmax(1) if shares.size else 0, -1)
        return cls(classes, (best / shares.sum(1).clip(1)).astype(np.float32), bounds)

    @classmethod
    def joined(cls, parts: Sequence[Labelling]) -> Labelling:
        """Those of several recordings, one after the other."""
        lengths = np.concatenate([np.diff(own.bounds) for own in parts])
        return cls(
            np.concatenate([own.classes for own in parts]),
            np.concatenate([own.confidence for own in parts]),
            np.r_[0, np.cumsum(lengths)],
        )

    def keeping(self, labels: np.ndarray | None) -> Labelling:
        """With the given `labels` (T,) in place of the classes found for those frames."""
        if labels is None:
            return self
        given = labels >= 0
        confidence = np.where(given, np.float32(1), self.confidence)
        return Labelling(np.where(given, labels, self.classes), confidence, self.bounds)

    def segments(self) -> Segments:
        """The runs that have a class. None crosses from one part to the next."""
        starts, ends = runs(self.classes, self.bounds)
        means = np.add.reduceat(self.confidence, starts, dtype=np.float64) / (ends - starts)
        kept = self.classes[starts] >= 0
        return Segments(starts[kept], ends[kept], self.classes[starts][kept], means[kept])
