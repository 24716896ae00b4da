"""Bring a Segmenter's labels into line with the answers, and collect what it then says."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from trg_torch.page.answers.book import Book
from trg_torch.page.display.timeline import Timeline
from trg_torch.readers.classes import class_key
from trg_torch.timeline.segmenter import Segmenter


class Lesson(NamedTuple):
    """`changed` is the share of the frames whose class the last change of labels altered.

    The `agreement` takes longer than all the rest, so it is measured when it is first called.
    """

    timeline: Timeline
    suggestion: tuple[int, int, int] | None
    agreement: Callable[[], dict[str, Any]]
    changed: float | None
    window: float


class Learner:
    """The segmenter's classes only grow, while the page's are also renamed and dropped.

    Attributes:
        given: (T,) the labels that came with the recording.
    """

    def __init__(self, segmenter: Segmenter) -> None:
        self._segmenter, self.given = segmenter, segmenter.labels
        names = segmenter.class_names or map(str, range(segmenter.num_classes))
        self._numbers = {class_key(name): number for number, name in enumerate(names)}
        self._last: tuple[Book, Lesson] | None = None

    def warm_up(self) -> None:
        """Learn from made-up labels, so that no key press waits for a kernel or a cache."""
        if self.given.max() >= 0:
            return
        stretches = self._segmenter.suggest_stretches(4)
        while self._segmenter.num_classes < 2:
            self._segmenter.add_class()  # the first two classes to be named take these
        for number, stretch in enumerate(stretches):
            self._segmenter.add_labels(stretch.position, number % 2)
        self._segmenter.labelling()
        self._segmenter.suggest_stretches(1)

    def learn(self, book: Book) -> Lesson:
        segmenter, numbers = self._segmenter, self._class_numbers(book)
        wanted, before = self.given.copy(), segmenter.labels
        for start, end, name in book.spans:
            wanted[start:end] = numbers[name]
        rows = np.flatnonzero(wanted != before)
        for number in np.unique(wanted[rows]).tolist():
            place: Any = rows[wanted[rows] == number]
            if number < 0:
                segmenter.remove_labels(place)
            else:
                segmenter.add_labels(place, number)

        places = np.full(segmenter.num_classes, -1)
        places[list(numbers.values())] = np.arange(len(numbers))
        timeline, changed = Timeline(segmenter.labelling(), wanted, places), None
        if self._last is not None:
            changed = self._last[1].changed
            if len(rows):
                changed = float((timeline.classes != self._last[1].timeline.classes).mean())
        stretches = segmenter.suggest_stretches(1, skip=book.skipped)
        suggestion = next(((int(a), int(b), int(c)) for a, b, c in stretches), None)
        agreement = cache(partial(_agreement, copy(segmenter), places))
        lesson = Lesson(timeline, suggestion, agreement, changed, segmenter.window_frames)
        self._last = book, lesson
        return lesson

    def _class_numbers(self, book: Book) -> dict[str, int]:
        """The segmenter's number for each class. That of a class which is gone is used again."""
        keys = {name: class_key(name) for name in book.classes}
        self._numbers = {key: self._numbers[key] for key in keys.values() if key in self._numbers}
        free = sorted(set(range(self._segmenter.num_classes)) - set(self._numbers.values()))
        for key in keys.values():
            if key not in self._numbers:
                self._numbers[key] = free.pop(0) if free else self._added_class()
        return {name: self._numbers[key] for name, key in keys.items()}

    def _added_class(self) -> int:
        # No name that a reader gives begins with a space.
        named = bool(self._segmenter.class_names)
        return self._segmenter.add_class(f" {self._segmenter.num_classes}" if named else None)


def _agreement(segmenter: Segmenter, places: np.ndarray) -> dict[str, Any]:
    agreement = segmenter.agreement
    mistakes = (places[[true, predicted]].tolist() for true, predicted, _ in agreement.confusions())
    scored = np.flatnonzero(~np.isnan(agreement.f1) & (places >= 0))
    return {
        "heldOut": agreement.held_out,
        "accuracy": agreement.balanced_accuracy,
        "mistake": next((pair for pair in mistakes if min(pair) >= 0), None),
        "f1": [[int(places[label]), float(agreement.f1[label])] for label in scored],
    }
