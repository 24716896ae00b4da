"""One recording being labelled: the answers on disk, and the learner kept in step with them."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.page.answers.spans import Span, replaced, within
from trg_torch.page.answers.steps import Answers, Step
from trg_torch.page.answers.store import Store
from trg_torch.page.events import as_instant, in_the_gaps, with_borders
from trg_torch.page.learner import Learner, Prediction
from trg_torch.readers.classes import class_key
from trg_torch.readers.names import quoted, tidy
from trg_torch.readers.recording import Recording
from trg_torch.tasks.events import BACKGROUND
from trg_torch.timeline.segmenter import Segmenter

_LONGEST_NAME = 100
_REVISIONS_KEPT = 200
_UNMEASURED: dict[str, Any] = {"heldOut": 0, "accuracy": None, "mistake": None, "f1": []}


class ConflictError(ValueError):
    """The step would overwrite an answer that its tab has not seen."""


class Tab(NamedTuple):
    """A browser tab, the suggestion that it shows, and the revision at which it was selected."""

    name: str
    shown: tuple[int, int, int] | None = None
    seen: str | None = None


class Snapshot(NamedTuple):
    """`revision` is another after every change, and after a restart."""

    revision: str
    answers: Answers
    prediction: Prediction

    def spans_as_learnt(self) -> list[Span]:
        """The answers, with each instant as long as it was taken to be."""
        spans, runs = self.answers.spans, self.prediction.timeline.labels
        for at in self.prediction.instants:
            start, end, number = runs[runs[:, 1].searchsorted(at, "right")].tolist()
            spans = replaced(spans, start, end, [Span(start, end, self.answers.classes[number])])
        return spans


class Session:
    """Changes take turns, and each is on disk before it is learnt.

    Args:
        segmenter: Fitted to `recording`, with the labels that came with it. Those are never
            written, but an answer overrides them.
        path: The label file for the answers.
        unlabelled: Names that the readers would take for no label.
    """

    def __init__(
        self,
        recording: Recording,
        segmenter: Segmenter,
        path: Path,
        unlabelled: Collection[str] = (),
    ) -> None:
        self.store, self._learner = Store(path, recording), Learner(segmenter, recording)
        self.epochs = segmenter.marking.edges
        self._given_classes = set(map(class_key, recording.class_names))
        self._blank = {"", *map(class_key, unlabelled)}
        self._turn = threading.Lock()
        self._earlier_tabs = {step.tab for step in self.store.answers.steps}
        self._revisions: dict[str, list[Span]] = {}
        self._agreement: tuple[list[str], dict[str, Any]] = [], _UNMEASURED
        self._learner.warm_up()
        self.snapshot = self._learnt()

    def refresh(self) -> None:
        """Learn what another process has answered, unless a change is doing so already."""
        if self._turn.acquire(blocking=False):
            try:
                self.store.refresh()
                if self.store.answers != self.snapshot.answers:
                    self.snapshot = self._learnt()
            finally:
                self._turn.release()

    def label(
        self, tab: Tab, start: int, end: int, name: str, judged: tuple[int, int] | None = None
    ) -> int:
        """Give the frames a class, and return its number. A name that is new makes one.

        `judged` is the segment that this answers for. A frame picked unasked is an instant.
        """
        start, end = self._whole_epochs(start, end)

        def edit(answers: Answers) -> Answers:
            step = replace(self._labelling(answers, tab, start, end, name), judged=judged)
            if end == start + 1 and not (tab.shown or judged) and self.epochs is None:
                step = as_instant(step, answers, self._learner)
            return self._after(answers, step, tab)

        return list(map(class_key, self._change(edit).classes)).index(class_key(name))

    def set_borders(self, tab: Tab, start: int, end: int, name: str, was: tuple[int, int]) -> None:
        """Accept the segment that `was` there, with these borders."""
        start, end = self._whole_epochs(start, end)

        def edit(answers: Answers) -> Answers:
            step, prediction = (
                self._labelling(answers, tab, start, end, name),
                self.snapshot.prediction,
            )
            step = with_borders(step, was, answers, prediction, margins=self.epochs is None)
            return self._after(answers, step, tab)

        self._change(edit)

    def nothing_else(self, tab: Tab, start: int, end: int) -> None:
        """Make background of the frames that have no label."""
        start, end = self._whole_epochs(start, end)

        def edit(answers: Answers) -> Answers:
            name = self._learner.background_in(answers) or BACKGROUND
            step = self._labelling(answers, Tab(tab.name), start, end, name)
            return answers.after(
                in_the_gaps(step, answers, self._learner, self.snapshot.prediction)
            )

        self._change(edit)

    def remove(self, tab: Tab, start: int, end: int) -> None:
        def edit(answers: Answers) -> Answers:
            if within(answers.spans, start, end):
                return self._after(answers, Step(tab.name, "removal", start, end), tab)
            if (self._learner.given[start:end] >= 0).any():
                raise ValueError(
                    "These labels came with your own files, which are never changed. Give the "
                    "frames another class to override them."
                )
            raise ValueError("There is no answer in the selection. Click a label to select it.")

        self._change(edit)

    def pass_over(self, tab: Tab, start: int, end: int) -> None:
        """Leave a segment without a label, and never put it again."""
        step = Step(tab.name, "skip", judged=(start, end))
        self._change(lambda answers: answers.after(step))

    def skip(self, tab: Tab, position: int) -> None:
        step = Step(tab.name, "skip", skipped=position, shown=tab.shown)
        self._change(lambda answers: answers.after(step))

    def rename(self, tab: str, old: str | None, new: str | None) -> None:
        """Without `old` the class is added, and without `new` it is dropped."""

        def edit(answers: Answers) -> Answers:
            if old is not None and old not in answers.classes:
                raise ValueError(f"There is no class {quoted(old)} any more.")
            if old is not None and class_key(old) in self._given_classes:
                raise ValueError(f"{quoted(old)} is named in your own files. Change it there.")
            if new is None:
                if old is None or any(span.name == old for span in answers.spans):
                    raise ValueError("Only a class without labels can be dropped.")
                return answers.after(Step(tab, f"dropping {quoted(old)}", renamed=(old, None)))
            if (known := self._known(answers, new)) not in (None, old):
                raise ValueError(f"There is a class {quoted(known)} already.")
            name = self._new_name(answers, new)
            return answers.after(Step(tab, f"name {quoted(name)}", renamed=(old, name)))

        self._change(edit)

    def undo(self, tab: str) -> Step:
        """Take back this tab's last step, or else the last from before this process began."""
        undone: list[Step] = []

        def edit(answers: Answers) -> Answers:
            if (index := self._last_step(answers, tab)) is None:
                raise ValueError("There is nothing to undo in this tab.")
            undone.append(answers.steps[index])
            return answers.without(index)

        self._change(edit)
        return undone[0]

    def describe(self, tab: str, *, measure: bool) -> dict[str, Any]:
        """The state of the page, but for its timeline.

        Without `measure` it has the last agreement that was measured, so that no key press waits.
        """
        revision, answers, prediction = self.snapshot
        if measure:
            self._agreement = answers.classes, prediction.agreement
        classes, agreement = self._agreement
        if classes != answers.classes[: len(classes)]:  # they may have been numbered anew
            agreement = _UNMEASURED
        timeline, last = prediction.timeline, self._last_step(answers, tab)
        rows = zip(answers.classes, timeline.summary(len(answers.classes)), strict=True)
        return {
            "revision": revision,
            "classes": [
                {"name": name, "given": class_key(name) in self._given_classes} | row
                for name, row in rows
            ],
            "background": prediction.background,
            "instant": sum(prediction.extent) + 1 if prediction.extent else None,
            "answers": len(answers.spans),
            "suggestion": prediction.suggestion,
            "agreement": agreement,
            "changed": prediction.changed,
            "window": prediction.window,
            "undo": None if last is None else answers.steps[last].text,
        }

    def _labelling(self, answers: Answers, tab: Tab, start: int, end: int, name: str) -> Step:
        known = self._known(answers, name)
        spelt = known or self._new_name(answers, name)
        step = Step(tab.name, f"label {quoted(spelt)}", start, end, spelt, shown=tab.shown)
        return step if known else replace(step, renamed=(None, spelt))

    def _whole_epochs(self, start: int, end: int) -> tuple[int, int]:
        if (edges := self.epochs) is None:
            return start, end
        return int(edges[edges.searchsorted(start, "right") - 1]), int(
            edges[edges.searchsorted(end)]
        )

    def _change(self, edit: Callable[[Answers], Answers]) -> Answers:
        with self._turn:
            self.store.change(edit)
            self.snapshot = self._learnt()
            return self.snapshot.answers

    def _learnt(self) -> Snapshot:
        revision, answers = secrets.token_hex(8), self.store.answers
        self._revisions[revision] = answers.spans
        if len(self._revisions) > _REVISIONS_KEPT:
            del self._revisions[next(iter(self._revisions))]
        return Snapshot(revision, answers, self._learner.learn(answers))

    def _after(self, answers: Answers, step: Step, tab: Tab) -> Answers:
        """Unless the step overwrites what was answered since the tab made its selection."""
        known = set(within(self._revisions.get(tab.seen or "", []), step.start, step.end))
        for span in within(answers.spans, step.start, step.end) if tab.seen else []:
            if span not in known and within(step.written, *span[:2]) != [span]:
                raise ConflictError(
                    f"Another tab has labelled this {quoted(span.name)} meanwhile, so nothing was "
                    "changed. Press the key again to overrule it."
                )
        return answers.after(step)

    def _last_step(self, answers: Answers, tab: str) -> int | None:
        in_tab = [i for i, step in enumerate(answers.steps) if step.tab == tab]
        earlier = [i for i, step in enumerate(answers.steps) if step.tab in self._earlier_tabs]
        return max(in_tab or earlier, default=None)

    def _known(self, answers: Answers, name: str) -> str | None:
        return next(
            (known for known in answers.classes if class_key(known) == class_key(name)), None
        )

    def _new_name(self, answers: Answers, name: str) -> str:
        name = tidy(name)
        if not 0 < len(name) <= _LONGEST_NAME or any(_is_not_text(letter) for letter in name):
            raise ValueError(f"A class needs a name of 1 to {_LONGEST_NAME} printable characters.")
        if class_key(name) in self._blank:
            raise ValueError(f"{quoted(name)} means no label (--unlabelled). Choose another name.")
        if len(answers.classes) >= MAX_CLASSES:
            raise ValueError(f"A model has at most {MAX_CLASSES:,} classes.")
        return name


def _is_not_text(letter: str) -> bool:
    """Control codes, and halves of surrogate pairs, which no file can hold."""
    return letter < " " or "\x7f" <= letter <= "\x9f" or "\ud800" <= letter <= "\udfff"
