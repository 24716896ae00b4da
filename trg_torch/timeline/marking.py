"""What marks say beyond their frames: gaps are background, instants last, and epochs are whole."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trg_torch.checks.lengths import Length, as_length, in_frames, seconds_in
from trg_torch.readers.classes import class_key
from trg_torch.readers.recording import Recording
from trg_torch.timeline import tuning
from trg_torch.timeline.inputs import bounds_of, files_of
from trg_torch.timeline.labels import labelled_spans
from trg_torch.timeline.survey import Survey

END = "end"
_MOST_INSTANTS, _MOST_PLACES = 32, 512


@dataclass(eq=False)
class Marking:
    """It is fixed by the first labels. A later answer says nothing of the frames around it.

    Attributes:
        checked: (T,) the frames that were looked through for events.
        instants: The positions of events that were marked without a length.
        extent: The frames of such an event before and after its instant.
        edges: Those of the epochs, if there are any.
        survey: The recording's, from which the extent of later instants can be measured.
    """

    bounds: np.ndarray
    background: int | None
    checked: np.ndarray
    instants: np.ndarray
    extent: tuple[int, int] = (0, 0)
    edges: np.ndarray | None = None
    survey: Survey | None = None

    @classmethod
    def of(
        cls,
        recording: Recording,
        labels: np.ndarray,
        background: int | None,
        checked_until: Length | None,
    ) -> Marking:
        """Each file was checked up to its last mark, unless `checked_until` says how far.

        Of several label files, the marks are those of the first that has any in the file. Marks
        that name the background themselves say nothing of their gaps.
        """
        bounds, checked = bounds_of(recording), np.zeros(len(labels), bool)
        if background is None:
            if checked_until is not None:
                raise ValueError("checked_until is for events; name the class between, background=")
            return cls(bounds, None, checked, np.zeros(0, np.int64))
        spans, names = labelled_spans(labels, bounds), recording.class_names
        key = class_key(names[background]) if background < len(names) else None
        sources = [(source.spans, key in source.classes) for source in recording.sources]
        sources.append((spans[:, :2], background in spans[:, 2]))
        files, marks = files_of(recording), [spans[:0, :2]]
        rate = None if checked_until is None else recording.rate  # it takes a pass over the clock
        for start, end in pairwise(files.tolist()):
            within = ((s[(start <= s[:, 0]) & (s[:, 0] < end)], named) for s, named in sources)
            first, named = next((pair for pair in within if len(pair[0])), (marks[0], True))
            if len(first) or len(files) == 2:
                if checked_until is not None:
                    checked[start : _until(recording, rate, start, end, checked_until)] = True
                elif not named:
                    checked[start : first.max()] = True
                marks.append(first)
        starts, ends = np.vstack(marks).T
        of_events = (labels[starts] >= 0) & (labels[starts] != background) & checked[starts]
        are_instants = ((ends - starts)[of_events] == 1).all()
        return cls(bounds, background, checked, np.unique(starts[of_events & are_instants]))

    def complete(self, labels: np.ndarray) -> np.ndarray:
        """(T,): the `labels`, with all that they imply for the frames that have none."""
        completed = labels.copy()
        if len(instants := self.instants[labels[self.instants] >= 0]):
            part = np.searchsorted(self.bounds, instants, side="right")
            starts = np.maximum(instants - self.extent[0], self.bounds[part - 1])
            ends = np.minimum(instants + self.extent[1] + 1, self.bounds[part])
            # A frame between two events keeps them two.
            middles = (instants[:-1] + instants[1:]) // 2
            starts[1:] = np.maximum(starts[1:], middles + 1)
            ends[:-1] = np.minimum(ends[:-1], middles)
            for start, end, label in zip(starts, ends, labels[instants], strict=True):
                completed[start:end][labels[start:end] < 0] = label
        if self.edges is not None:
            starts, lengths = self.edges[:-1], np.diff(self.edges)
            highest = np.maximum.reduceat(completed, starts)
            lowest = np.minimum.reduceat(np.where(completed < 0, highest.max(), completed), starts)
            agreed = np.repeat(np.where(highest == lowest, highest, -1), lengths)
            completed = np.where(completed < 0, agreed, completed)
        if self.background is not None:
            completed[self.checked & (completed < 0)] = self.background
        return completed


def centred(frames: int) -> tuple[int, int]:
    """The extent of an event that is so long."""
    return frames // 2, (frames - 1) // 2


def measure_extent(survey: Survey, instants: np.ndarray) -> tuple[int, int]:
    """How far before and after the `instants` they resemble each other more than their vicinity.

    That is the width at half height of the likeness of their features, by the offset from them, at
    the time scale where it stands out most.
    """
    grid, room = survey.grid, survey.grid.bounds[-1] // tuning.WINDOWS_A_RECORDING
    reach = max(1, int(np.median(np.diff(instants))) // 2 if len(instants) > 1 else room)
    stride = max(grid.hop, reach // _MOST_PLACES)
    offsets = stride * np.arange(-(reach // stride), reach // stride + 1)
    instants = instants[:: len(instants) // _MOST_INSTANTS + 1, None]
    part = np.searchsorted(grid.bounds, instants, side="right")
    steps = grid.steps_at((instants + offsets).clip(grid.bounds[part - 1], grid.bounds[part] - 1))
    profiles: list[np.ndarray] = []
    for scale in survey.description.scales:
        if not profiles or scale.window <= reach / 4:
            around = scale.features[scale.rows[steps]]
            around = around - np.median(around, axis=1, keepdims=True)
            likeness = np.square(around.mean(0)).sum(1)
            profiles.append(likeness - np.quantile(likeness, tuning.CHANCE_LIKENESS))
    middle = len(offsets) // 2
    profile = max(profiles, key=lambda profile: profile[middle])
    low = np.flatnonzero(profile < tuning.EVENT_HEIGHT * profile[middle])
    first, last = low[low < middle].max(initial=-1), low[low > middle].min(initial=len(offsets))
    return int(stride // 2 - offsets[first + 1]), int(offsets[last - 1] + stride // 2)


def _until(recording: Recording, rate: float | None, start: int, end: int, length: Length) -> int:
    """The position in the file from `start` to `end` that lies so far from its beginning."""
    if (length := as_length("checked_until", length, words=(END,), least=0)) == END:
        return end
    frames, seconds = in_frames("checked_until", length, rate), seconds_in(length)
    if seconds is not None:
        frames = int(np.count_nonzero(recording.elapsed(start, end) < seconds))
    return min(start + frames, end)
