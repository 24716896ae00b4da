"""How a field marks its recordings and counts its results: background, epochs and least lengths."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral

import numpy as np

from trg_torch.checks.lengths import Length, as_length, in_frames, seconds_in
from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.readers.recording import Recording
from trg_torch.timeline.inputs import bounds_of, files_of
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import runs


@dataclass
class Conventions:
    """The arguments of `Segmenter` with these names. They are saved with it."""

    background: int | str | None = None
    event_length: Length | None = None
    min_segment: Length | None = None
    min_gap: Length | None = None
    epoch: Length | None = None

    def __post_init__(self) -> None:
        for name in ("event_length", "min_segment", "min_gap", "epoch"):
            if (length := getattr(self, name)) is not None:
                setattr(self, name, as_length(name, length))
        if isinstance(self.background, Integral) and 0 <= self.background < MAX_CLASSES:
            self.background = int(self.background)
        elif isinstance(self.background, str) and self.background.strip():
            self.background = str(self.background)
        elif self.background is not None:
            raise ValueError(
                f"background must be a class's name or number, got {self.background!r}"
            )
        elif self.event_length is not None:
            raise ValueError("event_length is for events; name the class between them, background=")


class Shape:
    """What the `conventions` ask of one recording's classes. `background` is that class's number.

    Attributes:
        edges: Where each epoch starts, and the last ends; or None.
    """

    def __init__(
        self, conventions: Conventions, recording: Recording, background: int | None
    ) -> None:
        self._background = background
        self._segment, self._gap = (
            in_frames(name, length, recording.rate) if (length := getattr(conventions, name)) else 0
            for name in ("min_segment", "min_gap")
        )
        self.edges = epoch_edges(recording, conventions.epoch) if conventions.epoch else None

    def __call__(self, labelling: Labelling) -> Labelling:
        """Epochs come first, then short gaps are closed, then short segments go."""
        classes, confidence, bounds = labelling
        if classes.max() < 0 or not (self._gap or self._segment or self.edges is not None):
            return labelling
        if self.edges is not None:
            classes, confidence = _by_epoch(classes, confidence, self.edges)
        shaped = self._without_short_segments(self._without_short_gaps(classes, bounds), bounds)
        # What is left for another class than the likeliest is at most this.
        confidence = np.where(shaped == classes, confidence, np.minimum(confidence, 1 - confidence))
        return Labelling(shaped, confidence, bounds).with_details(labelling.details)

    def _without_short_gaps(self, classes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        starts, ends = runs(classes, bounds)
        kinds = classes[starts]
        short = (ends - starts < self._gap) & ~np.isin(starts, bounds) & ~np.isin(ends, bounds)
        if self._background is not None:
            short &= kinds == self._background
        for run in np.flatnonzero(short)[np.argsort((ends - starts)[short], kind="stable")]:
            # Of two short runs side by side, the shorter is the gap.
            if short[run] and kinds[run - 1] == kinds[run + 1]:
                kinds[run], short[[run - 1, run + 1]] = kinds[run - 1], False
        return np.repeat(kinds, ends - starts)

    def _without_short_segments(self, classes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """They become background, or else go to their longer neighbour, the shortest first."""
        while True:
            starts, ends = runs(classes, bounds)
            kinds, lengths = classes[starts], ends - starts
            if self._background is not None:
                return np.repeat(
                    np.where(lengths < self._segment, self._background, kinds), lengths
                )
            rank = np.argsort(np.argsort(lengths, kind="stable"))
            before = np.where(np.isin(starts, bounds), np.nan, np.roll(rank, 1))
            after = np.where(np.isin(ends, bounds), np.nan, np.roll(rank, -1))
            going = np.flatnonzero((lengths < self._segment) & (rank < np.fmin(before, after)))
            if not len(going):
                return classes
            kinds[going] = kinds[going + np.where(np.fmax(before, after) == after, 1, -1)[going]]
            classes = np.repeat(kinds, lengths)


def epoch_edges(recording: Recording, epoch: Length) -> np.ndarray:
    """Counted from each file's start, and by its clock if `epoch` is a time, so as not to drift."""
    frames, seconds = in_frames("epoch", epoch, recording.rate), seconds_in(epoch)
    numbers = []
    for start, end in pairwise(files_of(recording).tolist()):
        if seconds is None:
            numbers.append(np.arange(end - start) // frames)
        else:
            numbers.append(period_numbers(recording.elapsed(start, end), seconds, frames))
    return np.r_[runs(np.concatenate(numbers), bounds_of(recording))[0], len(recording)]


def period_numbers(elapsed: np.ndarray, seconds: float, frames: int) -> np.ndarray:
    """The period in which each time lies, for periods of so many `seconds` and `frames`."""
    return np.floor(elapsed / seconds + 0.25 / frames)  # a little later, since clocks are rounded


def _by_epoch(
    classes: np.ndarray, confidence: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch gets the class with the most confidence in it."""
    lengths, count = np.diff(edges), classes.max() + 2
    keys = np.repeat(np.arange(len(lengths)), lengths) * count + classes + 1
    votes = np.bincount(keys, confidence, len(lengths) * count).reshape(-1, count)
    shares = (votes.max(1) / lengths).astype(np.float32)
    return np.repeat(votes.argmax(1) - 1, lengths), np.repeat(shares, lengths)
