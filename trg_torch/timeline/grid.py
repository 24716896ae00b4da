"""Steps of a few frames, on which the learner works."""

from __future__ import annotations

import numpy as np

# A step grows to 4 frames before there are more than the first number of them, and then only to
# keep within the second. An event that is a 10,000th of a long recording so fills a few steps.
_FEW_STEPS, _MOST_STEPS = 2**14, 2**16


class Grid:
    """Steps of `hop` frames. Each part of the recording, from one of `bounds` to the next, starts
    a new one.

    Attributes:
        starts, ends: (N,) each step's frames, the end excluded.
        first_steps: (parts + 1,) the step that starts each part, then N.
    """

    def __init__(self, bounds: np.ndarray, hop: int) -> None:
        self.bounds, self.hop = bounds, hop
        counts = -(-np.diff(bounds) // hop)
        self.first_steps = np.r_[0, np.cumsum(counts)]
        self.part = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(self.part)) - self.first_steps[self.part]
        self.starts = bounds[self.part] + hop * within
        self.ends = np.r_[self.starts[1:], bounds[-1]]

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def middles(self) -> np.ndarray:
        return (self.starts + self.ends) // 2

    @property
    def opens_part(self) -> np.ndarray:
        """(N,): whether each step is the first of its part."""
        return np.diff(self.part, prepend=-1) > 0

    def steps_at(self, positions: np.ndarray) -> np.ndarray:
        part = np.searchsorted(self.bounds, positions, side="right") - 1
        return self.first_steps[part] + (positions - self.bounds[part]) // self.hop

    def per_frame(self, values: np.ndarray) -> np.ndarray:
        """(N, ...) -> (T, ...)."""
        return np.repeat(values, self.ends - self.starts, axis=0)

    def between(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each frame, the two steps of its part around it and the share of the second."""
        part = np.searchsorted(self.bounds, positions, side="right") - 1
        first, last = self.first_steps[part], self.first_steps[part + 1] - 1
        place = np.clip(first + (positions + 0.5 - self.bounds[part]) / self.hop - 0.5, first, last)
        before = place.astype(np.int64)
        return before, np.minimum(before + 1, last), (place - before).astype(np.float32)


def choose_hop(length: int) -> int:
    """The frames in a step, a power of two, that keep the cost of a recording bounded."""
    few, most = (1 << ((length - 1) // steps).bit_length() for steps in (_FEW_STEPS, _MOST_STEPS))
    return max(min(few, 4), most)


def power_of_two(length: float) -> int:
    """The nearest one, from 1 up."""
    return 1 << max(0, round(np.log2(max(length, 1))))


def one_sided(frames: float) -> float:
    """The learner's windows run from a frame to one side. Users count `frames` to both."""
    return (frames + 1) / 2


def two_sided(window: float) -> float:
    return round(2 * window - 1, 6)
