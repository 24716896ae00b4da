"""What the page asks next. No stretch is put to anyone twice."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from trg_torch.page.answers.steps import Answers
from trg_torch.page.display.timeline import Timeline
from trg_torch.readers.recording import Recording
from trg_torch.timeline.segmenter import Segmenter

_SUGGESTIONS_TRIED = 1, 8, 64


class Question(NamedTuple):
    """`sure` is the share that the scorers gave to the class. A near miss was not `predicted`."""

    start: int
    end: int
    sure: float
    predicted: bool = True


def next_suggestion(
    segmenter: Segmenter, answers: Answers, recording: Recording
) -> tuple[int, int, int] | None:
    """The position, start and end of the best stretch, cut back to what was never asked about."""
    asked = answers.suggested + answers.judged
    for count in _SUGGESTIONS_TRIED:
        for position, start, end in segmenter.suggest_stretches(count, skip=answers.skipped):
            is_new = not any(first <= position < stop for first, stop in asked)
            if is_new and not _is_blank(recording, position):
                start = max([start, *(stop for _, stop in asked if stop <= position)])
                end = min([end, *(first for first, _ in asked if first > position)])
                return int(position), int(start), int(end)
    return None


def candidates(
    timeline: Timeline, answers: Answers, label: int, background: int | None, most: int
) -> list[Question]:
    """The surest segments of a class that nobody has looked at, and then its near misses."""
    length = len(timeline.classes)
    # What is left beside a judged segment is still the same stretch.
    judged = _marked(((max(0, start - 1), end + 1) for start, end in answers.judged), length)
    seen = timeline.labelled | judged | _marked(answers.suggested, length)
    segments = timeline.predicted[timeline.predicted[:, 2] == label, :2]
    fresh = segments[_means(seen, segments) == 0]
    found = _ranked(timeline, fresh)[::-1][:most]
    if len(found) < most and background not in (None, label) and len(segments):
        size = int(np.median(np.diff(segments)))
        taken = seen | (timeline.classes != background)
        found += _near_misses(timeline, taken, size, most - len(found))
    return found


def to_review(timeline: Timeline, answers: Answers, label: int) -> list[Question]:
    """The segments of a class of which less than half has been checked, the least sure first."""
    checked = timeline.labelled | _marked(answers.judged, len(timeline.classes))
    segments = timeline.predicted[timeline.predicted[:, 2] == label, :2]
    return _ranked(timeline, segments[_means(checked, segments) < 0.5])


def next_unchecked(timeline: Timeline, position: int, least: int) -> int | None:
    """Where the next stretch of at least so many unlabelled frames begins, going round."""
    edges = np.r_[0, timeline.labels[:, :2].ravel(), len(timeline.classes)].reshape(-1, 2)
    ahead = edges.clip(position)
    starts = np.vstack([ahead, edges])[np.diff(np.vstack([ahead, edges]))[:, 0] >= least, 0]
    return int(starts[0]) if len(starts) else None


def _is_blank(recording: Recording, position: int) -> bool:
    """With every value missing, there is nothing to see, and nothing to learn."""
    read = recording.read_with_gaps
    return read is not None and bool(np.isnan(read(slice(position, position + 1))).all())


def _near_misses(timeline: Timeline, taken: np.ndarray, size: int, most: int) -> list[Question]:
    """Stretches of `size` frames, clear of what is `taken`, where the background is least sure."""
    doubt = uniform_filter1d(timeline.doubt.astype(np.float64), size)
    doubt[maximum_filter1d(taken, 2 * size + 1)] = 0
    misses: list[Question] = []
    while len(misses) < most and doubt.max() > 0:
        middle = int(doubt.argmax())
        start = max(0, middle - size // 2)
        misses.append(Question(start, min(start + size, len(doubt)), float(doubt[middle]), False))
        doubt[max(0, middle - 2 * size) : middle + 2 * size] = 0
    return misses


def _ranked(timeline: Timeline, segments: np.ndarray) -> list[Question]:
    sure = 1 - _means(timeline.doubt, segments)
    order = np.argsort(sure, kind="stable")
    rows = zip(segments[order].tolist(), sure[order].tolist(), strict=True)
    return [Question(start, end, share) for (start, end), share in rows]


def _marked(stretches: Iterable[tuple[int, int]], length: int) -> np.ndarray:
    marked = np.zeros(length, bool)
    for start, end in stretches:
        marked[start:end] = True
    return marked


def _means(values: np.ndarray, segments: np.ndarray) -> np.ndarray:
    sums = np.r_[0, np.cumsum(values, dtype=np.float64)]
    return np.diff(sums[segments])[:, 0] / np.diff(segments)[:, 0]
