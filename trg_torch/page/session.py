"""One recording being labelled: the answers on disk, and the learner kept in step with them."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.page.answers.book import Book, Step
from trg_torch.page.answers.spans import Span, within
from trg_torch.page.answers.store import Store
from trg_torch.page.learner import Learner, Lesson
from trg_torch.readers.classes import class_key
from trg_torch.readers.names import quoted, tidy
from trg_torch.readers.recording import Recording
from trg_torch.timeline.segmenter import Segmenter

_LONGEST_NAME = 100
_REVISIONS_KEPT = 200


class ConflictError(ValueError):
    """The step would overwrite an answer that its tab has not seen."""


class Asker(NamedTuple):
    """A browser tab, the suggestion that it shows, and the revision at which it was selected."""

    tab: str
    shown: tuple[int, int, int] | None = None
    seen: str | None = None


class Snapshot(NamedTuple):
    """`revision` is another after every change, and after a restart."""

    revision: str
    book: Book
    lesson: Lesson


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
        self.store, self._learner = Store(path, recording), Learner(segmenter)
        self._given_classes = set(map(class_key, recording.class_names))
        self._blank = {"", *map(class_key, unlabelled)}
        self._turn = threading.Lock()
        self._earlier_tabs = {step.tab for step in self.store.book.steps}
        self._revisions: dict[str, list[Span]] = {}
        self._agreement: dict[str, Any] = {"heldOut": 0, "accuracy": None}
        self._learner.warm_up()
        self.snapshot = self._learnt()

    def refresh(self) -> None:
        """Learn what another process has answered, unless a change is doing so already."""
        if self._turn.acquire(blocking=False):
            try:
                self.store.refresh()
                if self.store.book != self.snapshot.book:
                    self.snapshot = self._learnt()
            finally:
                self._turn.release()

    def label(self, asker: Asker, start: int, end: int, name: str) -> int:
        """Give the frames a class, and return its number. A name that is new makes one."""

        def edit(book: Book) -> Book:
            known = self._known(book, name)
            spelt = known or self._new_name(book, name)
            step = Step(asker.tab, f"label {quoted(spelt)}", start, end, spelt, shown=asker.shown)
            self._require_seen(book, step, asker.seen)
            return book.after(step if known else replace(step, renamed=(None, spelt)))

        return list(map(class_key, self._change(edit).classes)).index(class_key(name))

    def remove(self, asker: Asker, start: int, end: int) -> None:
        def edit(book: Book) -> Book:
            if within(book.spans, start, end):
                step = Step(asker.tab, "removal", start, end)
                self._require_seen(book, step, asker.seen)
                return book.after(step)
            if (self._learner.given[start:end] >= 0).any():
                raise ValueError(
                    "These labels came with your own files, which are never changed. Give the "
                    "frames another class to override them."
                )
            raise ValueError("There is no label in the selection. Click a label to select it.")

        self._change(edit)

    def skip(self, asker: Asker, position: int) -> None:
        step = Step(asker.tab, "skip", skipped=position, shown=asker.shown)
        self._change(lambda book: book.after(step))

    def rename(self, tab: str, old: str | None, new: str | None) -> None:
        """Without `old` the class is added, and without `new` it is dropped."""

        def edit(book: Book) -> Book:
            if old is not None and old not in book.classes:
                raise ValueError(f"There is no class {quoted(old)} any more.")
            if old is not None and class_key(old) in self._given_classes:
                raise ValueError(f"{quoted(old)} is named in your own files. Change it there.")
            if new is None:
                if old is None or any(span.name == old for span in book.spans):
                    raise ValueError("Only a class without labels can be dropped.")
                return book.after(Step(tab, f"dropping {quoted(old)}", renamed=(old, None)))
            if (known := self._known(book, new)) not in (None, old):
                raise ValueError(f"There is a class {quoted(known)} already.")
            name = self._new_name(book, new)
            return book.after(Step(tab, f"name {quoted(name)}", renamed=(old, name)))

        self._change(edit)

    def undo(self, tab: str) -> Step:
        """Take back this tab's last step, or else the last from before this process began."""
        undone: list[Step] = []

        def edit(book: Book) -> Book:
            if (index := self._last_step(book, tab)) is None:
                raise ValueError("There is nothing to undo in this tab.")
            undone.append(book.steps[index])
            return book.without(index)

        self._change(edit)
        return undone[0]

    def describe(self, tab: str, *, measure: bool) -> dict[str, Any]:
        """The state of the page, but for its timeline.

        Without `measure` it has the last agreement that was measured, so that no key press waits.
        """
        revision, book, lesson = self.snapshot
        # The classes may have been numbered anew since.
        self._agreement = (
            lesson.agreement() if measure else self._agreement | {"mistake": None, "f1": []}
        )
        count, timeline = len(book.classes), lesson.timeline
        labels = np.bincount(timeline.labels[:, 2], minlength=count).tolist()
        shares = (timeline.frames_predicted(count) / len(timeline.classes)).tolist()
        last = self._last_step(book, tab)
        return {
            "revision": revision,
            "classes": [
                {"name": name, "labels": spans, "share": share}
                | {"given": class_key(name) in self._given_classes}
                for name, spans, share in zip(book.classes, labels, shares, strict=True)
            ],
            "answers": len(book.spans),
            "suggestion": lesson.suggestion,
            "agreement": self._agreement,
            "changed": lesson.changed,
            "window": lesson.window,
            "undo": None if last is None else book.steps[last].text,
        }

    def _change(self, edit: Callable[[Book], Book]) -> Book:
        with self._turn:
            self.store.change(edit)
            self.snapshot = self._learnt()
            return self.snapshot.book

    def _learnt(self) -> Snapshot:
        revision, book = secrets.token_hex(8), self.store.book
        self._revisions[revision] = book.spans
        if len(self._revisions) > _REVISIONS_KEPT:
            del self._revisions[next(iter(self._revisions))]
        return Snapshot(revision, book, self._learner.learn(book))

    def _require_seen(self, book: Book, step: Step, seen: str | None) -> None:
        if seen is None:
            return
        known = set(within(self._revisions.get(seen, []), step.start, step.end))
        for span in within(book.spans, step.start, step.end):
            if span not in known and span.name != step.name:
                raise ConflictError(
                    f"Another tab has labelled this {quoted(span.name)} meanwhile, so nothing was "
                    "changed. Press the key again to overrule it."
                )

    def _last_step(self, book: Book, tab: str) -> int | None:
        in_tab = [i for i, step in enumerate(book.steps) if step.tab == tab]
        earlier = [i for i, step in enumerate(book.steps) if step.tab in self._earlier_tabs]
        return max(in_tab or earlier, default=None)

    def _known(self, book: Book, name: str) -> str | None:
        return next((known for known in book.classes if class_key(known) == class_key(name)), None)

    def _new_name(self, book: Book, name: str) -> str:
        name = tidy(name)
        if not 0 < len(name) <= _LONGEST_NAME or any(_is_not_text(letter) for letter in name):
            raise ValueError(f"A class needs a name of 1 to {_LONGEST_NAME} printable characters.")
        if class_key(name) in self._blank:
            raise ValueError(f"{quoted(name)} means no label (--unlabelled). Choose another name.")
        if len(book.classes) >= MAX_CLASSES:
            raise ValueError(f"A model has at most {MAX_CLASSES:,} classes.")
        return name


def _is_not_text(letter: str) -> bool:
    """Control codes, and halves of surrogate pairs, which no file can hold."""
    return letter < " " or "\x7f" <= letter <= "\x9f" or "\ud800" <= letter <= "\udfff"
