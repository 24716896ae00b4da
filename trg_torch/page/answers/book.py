"""Everything answered so far, and the steps that change it and take a change back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from trg_torch.page.answers.spans import Span, gaps, joined, replaced, within

_MOST_STEPS = 500


@dataclass(frozen=True)
class Step:
    """One thing that a person did.

    Attributes:
        tab: The browser tab that did it.
        text: What it was, in words for the undo button.
        start, end: The frames whose labels it set.
        name: Their class, or None if their labels were removed.
        before: The labels that they had.
        renamed: A class's old and new name. Without the old it is added, without the new dropped.
        skipped: The position that was passed over.
        shown: The position, start and end that were selected, to return to on undo.
    """

    tab: str
    text: str
    start: int = 0
    end: int = 0
    name: str | None = None
    before: list[Span] = field(default_factory=list)
    renamed: tuple[str | None, str | None] = (None, None)
    skipped: int | None = None
    shown: tuple[int, int, int] | None = None


@dataclass(frozen=True)
class Book:
    """`classes` are in the order of their keys. A change gives a new book."""

    spans: list[Span] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    def after(self, step: Step) -> Book:
        step = replace(step, before=within(self.spans, step.start, step.end))
        book = self._renaming(*step.renamed)
        new = [Span(step.start, step.end, step.name)] if step.name else []
        return Book(
            replaced(book.spans, step.start, step.end, new),
            book.classes,
            book.skipped + ([] if step.skipped is None else [step.skipped]),
            [*book.steps, step][-_MOST_STEPS:],
        )

    def without(self, index: int) -> Book:
        """Undo `steps[index]`, but not in frames that a later step has set."""
        step, spans = self.steps[index], self.spans
        if step.name is None:
            untouched = gaps(spans, step.start, step.end)
        else:
            untouched = [s[:2] for s in within(spans, step.start, step.end) if s.name == step.name]
        since: list[Span] = []
        for later in self.steps[index + 1 :]:
            since = replaced(since, later.start, later.end, [Span(later.start, later.end, "")])
        for stretch in untouched:
            for start, end in gaps(since, *stretch):
                spans = replaced(spans, start, end, step.before)
        skipped = [position for position in self.skipped if position != step.skipped]
        steps = self.steps[:index] + self.steps[index + 1 :]
        return Book(spans, self.classes, skipped, steps)._renaming(*step.renamed[::-1])

    def _renaming(self, old: str | None, new: str | None) -> Book:
        if new in self.classes or (old is not None and old not in self.classes):
            return self  # another tab came first
        if old is None:
            return self if new is None else replace(self, classes=[*self.classes, new])
        if new is None:
            used = any(span.name == old for span in self.spans)
            return replace(self, classes=[name for name in self.classes if used or name != old])

        def renamed(spans: list[Span]) -> list[Span]:
            return joined(span._replace(name=new) if span.name == old else span for span in spans)

        steps = [
            replace(step, name=new if step.name == old else step.name, before=renamed(step.before))
            for step in self.steps
        ]
        classes = [new if name == old else name for name in self.classes]
        return Book(renamed(self.spans), classes, self.skipped, steps)
