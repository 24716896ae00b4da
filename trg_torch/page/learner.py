"""Bring a Segmenter's labels into line with the answers, and collect what it then says."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trg_torch.checks.lengths import in_frames
from trg_torch.kernels.threads import serial_blas
from trg_torch.page.answers.steps import Answers
from trg_torch.page.display.timeline import Timeline
from trg_torch.page.questions import next_suggestion
from trg_torch.readers.classes import class_key
from trg_torch.readers.names import natural_key
from trg_torch.readers.recording import Recording
from trg_torch.tasks.events import BACKGROUND
from trg_torch.timeline.marking import centred, measure_extent
from trg_torch.timeline.segmenter import Segmenter


@dataclass(eq=False)
class Prediction:
    """What the answers of one moment lead to. Classes have the page's numbers.

    Attributes:
        segmenter: As it was then. Later answers leave it alone.
        places: The page's number for each of the segmenter's classes.
        changed: The share of the frames whose class the last change of labels altered.
        background: The class between events, if there is one.
        instants: The positions of the answers that were given without a length.
        extent: The frames that an instant stands for before and after it, if there are any.
    """

    segmenter: Segmenter
    names: list[str]
    places: np.ndarray
    timeline: Timeline
    suggestion: tuple[int, int, int] | None
    changed: float | None
    window: float
    background: int | None
    instants: list[int]
    extent: tuple[int, int] | None

    @cached_property
    def agreement(self) -> dict[str, Any]:
        """It takes longer than all the rest, so it is measured when it is first asked for."""
        agreement, places = self.segmenter.agreement, self.places
        mistakes = (places[[true, found]].tolist() for true, found, _ in agreement.confusions())
        scored = np.flatnonzero(~np.isnan(agreement.f1))
        return {
            "heldOut": agreement.held_out,
            "accuracy": agreement.balanced_accuracy,
            "mistake": next(mistakes, None),
            "f1": [[int(places[label]), float(agreement.f1[label])] for label in scored],
        }


class Learner:
    """The segmenter has the recording's own classes first, and then the page's other ones.

    Attributes:
        given: (T,) the labels that came with the recording.
    """

    def __init__(self, segmenter: Segmenter, recording: Recording) -> None:
        self._segmenter, self._recording, self.given = segmenter, recording, segmenter.labels
        self._given_classes = list(recording.class_names)
        self._given_instants = segmenter.marking.instants
        self._background = BACKGROUND
        if segmenter.background is not None:
            self._background = self._given_classes[segmenter.background]
        self._known_extent = self._given_extent = segmenter.event_extent
        if length := segmenter.conventions.event_length:
            self._known_extent = centred(in_frames("--event-length", length, recording.rate))
        self._measured: tuple[list[int], tuple[int, int]] = [], (0, 0)
        self._last: Prediction | None = None

    def warm_up(self) -> None:
        """Learn from made-up labels, so that no key press waits for a kernel or a cache."""
        if self.given.max() >= 0:
            return
        segmenter = copy(self._segmenter)
        stretches = segmenter.suggest_stretches(4)
        while segmenter.num_classes < 2:
            segmenter.add_class()
        for number, stretch in enumerate(stretches):
            segmenter.add_labels(stretch.position, number % 2)
        segmenter.labelling()
        segmenter.suggest_stretches(1)

    def background_in(self, answers: Answers) -> str | None:
        key = class_key(self._background)
        return next((name for name in answers.classes if class_key(name) == key), None)

    def instants_in(self, answers: Answers) -> list[int]:
        """The frames that were clicked, and that still are events of their own."""
        clicked, background = set(answers.instants), self.background_in(answers)
        return [
            start
            for start, end, name in answers.spans
            if start in clicked and end == start + 1 and name != background
        ]

    @serial_blas
    def extent_in(self, answers: Answers) -> tuple[int, int]:
        """Of an instant: as the flags or the model say, or like the events that were dragged."""
        if self._known_extent is not None:
            return self._known_extent
        background, instants = self.background_in(answers), self.instants_in(answers)
        # An accepted candidate is as long as the model made it, which would feed back on itself.
        dragged = [
            end - start
            for start, end, name in answers.spans
            if name != background and end > start + 1
            if not any(first <= start < stop for first, stop in answers.judged)
        ]
        if dragged:
            return centred(int(np.median(dragged)))
        survey = self._segmenter.marking.survey
        if survey is not None and instants and instants != self._measured[0]:
            self._measured = instants, measure_extent(survey, np.array(instants))
        return self._measured[1]

    def learn(self, answers: Answers) -> Prediction:
        segmenter, marking = self._segmenter, self._segmenter.marking
        on_page = {class_key(name): place for place, name in enumerate(answers.classes)}
        # In the readers' order, since the trees' draws depend on it.
        in_order = [*self._given_classes, *sorted(answers.classes, key=natural_key)]
        keys = dict.fromkeys(map(class_key, in_order))
        places = np.array([on_page[key] for key in keys], np.int64)
        names = [answers.classes[place] for place in places]
        wanted, numbers = self.given.copy(), {name: number for number, name in enumerate(names)}
        for start, end, name in answers.spans:
            wanted[start:end] = numbers[name]
        background = self.background_in(answers)
        instants = [] if background is None else self.instants_in(answers)
        extent = self.extent_in(answers) if instants else self._known_extent

        all_instants = np.union1d(self._given_instants, np.array(instants, np.int64))
        stale = len(names) != segmenter.num_classes or marking.extent != (extent or (0, 0))
        stale |= not np.array_equal(all_instants, marking.instants)
        marking.instants, marking.extent = all_instants, extent or (0, 0)
        segmenter.event_extent = extent if instants else self._given_extent
        segmenter.class_names = [*self._given_classes, *names[len(self._given_classes) :]] or None
        segmenter.num_classes = len(names)
        relabelled = _relabel(segmenter, wanted)
        if stale and not relabelled:
            segmenter.remove_labels([])  # has it learn anew

        timeline, changed = Timeline(segmenter.labelling(), marking.complete(wanted), places), None
        if self._last is not None:
            changed = self._last.changed
            if relabelled:
                changed = float((timeline.classes != self._last.timeline.classes).mean())
        self._last = Prediction(
            copy(segmenter),
            answers.classes,
            places,
            timeline,
            next_suggestion(segmenter, answers, self._recording),
            changed,
            segmenter.window_frames,
            None if background is None else answers.classes.index(background),
            instants,
            extent,
        )
        return self._last


def _relabel(segmenter: Segmenter, wanted: np.ndarray) -> bool:
    rows = np.flatnonzero(wanted != segmenter.labels)
    for number in np.unique(wanted[rows]).tolist():
        place: Any = rows[wanted[rows] == number]
        if number < 0:
            segmenter.remove_labels(place)
        else:
            segmenter.add_labels(place, number)
    return bool(len(rows))
