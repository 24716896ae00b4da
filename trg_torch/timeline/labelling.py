"""A class and a confidence for every frame, and the segments that they form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trg_torch.timeline.grid import Grid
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
    def from_posteriors(cls, posteriors: np.ndarray, grid: Grid, classes: np.ndarray) -> Labelling:
        """From those (N, K) of the K `classes` at each step. A border falls where two cross."""
        path = posteriors.argmax(1)
        best, confidence = (
            grid.per_frame(path),
            grid.per_frame(posteriors.max(1).astype(np.float32)),
        )
        changes = np.diff(path, prepend=path[0], append=path[-1]) != 0
        near = np.flatnonzero(grid.per_frame(changes[1:] | changes[:-1]))
        before, after, share = grid.between(near)
        between = posteriors[before] + share[:, None] * (posteriors[after] - posteriors[before])
        best[near], confidence[near] = between.argmax(1), between.max(1)
        return cls(classes[best], confidence.clip(max=1), grid.bounds)

    @classmethod
    def joined(cls, parts: Sequence[Labelling]) -> Labelling:
        """Those of several recordings, one after the other."""
        lengths = np.concatenate([np.diff(part.bounds) for part in parts])
        return cls(
            np.concatenate([part.classes for part in parts]),
            np.concatenate([part.confidence for part in parts]),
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
