"""A class and a confidence for every frame, and the segments that they form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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


class Evidence(NamedTuple):
    """The `shares` (N, K) of the K `classes`, and the row of them that each frame has, (T,)."""

    shares: np.ndarray
    classes: np.ndarray
    rows: np.ndarray


class _Frames(NamedTuple):
    classes: np.ndarray
    confidence: np.ndarray
    bounds: np.ndarray


class Labelling(_Frames):
    """`classes` (T,), -1 for none, with their `confidence` (T,) from 0 to 1.

    Each part of the recording runs from one of `bounds` to the next.

    Attributes:
        details: Further values (T,) that some models give. "doubt" is the share of the other
            classes before decoding, and "likeness" is that to the instants that were marked.
        evidence: The posteriors of all classes, before any labels or conventions were imposed.
    """

    details: Mapping[str, np.ndarray] = {}
    evidence: Evidence | None = None

    def with_details(self, details: Mapping[str, np.ndarray]) -> Labelling:
        self.details = details
        return self

    def head(self, length: int) -> Labelling:
        """Of the parts within the first so many frames."""
        first = Labelling(
            self.classes[:length], self.confidence[:length], self.bounds[self.bounds <= length]
        )
        return first.with_details({name: part[:length] for name, part in self.details.items()})

    def peaks(self) -> np.ndarray | None:
        """(S,): each segment's frame that is most like the marked instants, if there were any."""
        if (likeness := self.details.get("likeness")) is None:
            return None
        peaks = []
        for start, end in zip(*self.segments()[:2], strict=True):
            best = np.flatnonzero(likeness[start:end] == likeness[start:end].max())
            peaks.append(start + best[len(best) // 2])
        return np.array(peaks, np.int64)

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
        labelling = cls(classes[best], confidence.clip(max=1), grid.bounds)
        rows = grid.per_frame(np.arange(len(grid), dtype=np.int32))
        rows[near] = len(grid) + np.arange(len(near))
        labelling.evidence = Evidence(np.vstack([posteriors, between]), classes, rows)
        return labelling

    @classmethod
    def joined(cls, parts: Sequence[Labelling]) -> Labelling:
        """Those of several recordings, one after the other."""
        lengths = np.concatenate([np.diff(part.bounds) for part in parts])
        names = set.intersection(*(set(part.details) for part in parts))
        return cls(
            np.concatenate([part.classes for part in parts]),
            np.concatenate([part.confidence for part in parts]),
            np.r_[0, np.cumsum(lengths)],
        ).with_details({name: np.concatenate([p.details[name] for p in parts]) for name in names})

    def keeping(self, labels: np.ndarray | None) -> Labelling:
        """With the given `labels` (T,) in place of the classes found for those frames."""
        if labels is None:
            return self
        given = labels >= 0
        confidence = np.where(given, np.float32(1), self.confidence)
        kept = Labelling(np.where(given, labels, self.classes), confidence, self.bounds)
        kept.evidence = self.evidence
        return kept.with_details(self.details)

    def probabilities(self, classes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """(T, C) for those rising `classes`. Each frame's `chosen` one gets its largest value."""
        frames, table = np.arange(len(chosen)), np.zeros((len(chosen), len(classes)))
        if not len(classes):
            return table
        if self.evidence is None:  # the other classes share what is left
            table += ((1 - self.confidence[frames]) / max(1, len(classes) - 1))[:, None]
            table[frames, classes.searchsorted(self.classes[frames])] = self.confidence[frames]
        else:
            shares, known, rows = self.evidence
            among = np.isin(known, classes)
            table[:, classes.searchsorted(known[among])] = shares[:, among][rows[frames]]
        best, column = table.argmax(1), classes.searchsorted(chosen)
        table[frames, best], table[frames, column] = table[frames, column], table[frames, best]
        table[frames, column] += 1e-9  # breaks a tie
        table[chosen < 0] = 1
        return table / table.sum(1, keepdims=True)

    def segments(self) -> Segments:
        """The runs that have a class. None crosses from one part to the next."""
        starts, ends = runs(self.classes, self.bounds)
        means = np.add.reduceat(self.confidence, starts, dtype=np.float64) / (ends - starts)
        kept = self.classes[starts] >= 0
        return Segments(starts[kept], ends[kept], self.classes[starts][kept], means[kept])
