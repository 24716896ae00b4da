"""Everything answered so far, and the steps that change it and take a change back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from trg_torch.page.answers.spans import Span, gaps, joined, replaced, within

Item = TypeVar("Item")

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
        shown: The position, start and end of the suggestion that it answered or skipped.
        spans: The labels that the frames got, if that was not one class for all.
        instant: The position that it marked without a length.
        judged: The start and end of the segment that it accepted, rejected or skipped.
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
    spans: list[Span] | None = None
    instant: int | None = None
    judged: tuple[int, int] | None = None

    @classmethod
    def from_json(cls, kept: dict[str, Any]) -> Step:
        fields = dict(kept)
        for key, value in kept.items():
            if isinstance(value, list):
                are_spans = key in ("before", "spans")
                fields[key] = [Span(*span) for span in value] if are_spans else tuple(value)
        return cls(**fields)

    @property
    def written(self) -> list[Span]:
        if self.spans is not None:
            return self.spans
        return [Span(self.start, self.end, self.name)] if self.name else []

    @property
    def suggested(self) -> tuple[int, int] | None:
        return self.shown and self.shown[1:]


@dataclass(frozen=True)
class Answers:
    """A change gives new answers.

    Attributes:
        classes: In the order of their keys.
        skipped, instants, suggested, judged: What the steps have said so, which outlasts them.
    """

    spans: list[Span] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    instants: list[int] = field(default_factory=list)
    suggested: list[tuple[int, int]] = field(default_factory=list)
    judged: list[tuple[int, int]] = field(default_factory=list)

    @classmethod
    def from_json(cls, kept: dict[str, Any]) -> Answers:
        """Without the spans. Version 0.3 kept only the classes, the skips and the steps."""
        steps = [Step.from_json(step) for step in kept["steps"]]
        suggested = kept.get("suggested", [step.suggested for step in steps if step.shown])
        return cls(
            classes=[name for name in kept["classes"] if isinstance(name, str)],
            skipped=list(map(int, kept["skipped"])),
            steps=steps,
            instants=list(map(int, kept.get("instants", []))),
            suggested=[(int(start), int(end)) for start, end in suggested],
            judged=[(int(start), int(end)) for start, end in kept.get("judged", [])],
        )

    def after(self, step: Step) -> Answers:
        step = replace(step, before=within(self.spans, step.start, step.end))
        renamed = self._renaming(*step.renamed)
        return Answers(
            replaced(renamed.spans, step.start, step.end, step.written),
            renamed.classes,
            _with(self.skipped, step.skipped),
            [*renamed.steps, step][-_MOST_STEPS:],
            _with(self.instants, step.instant),
            _with(self.suggested, step.suggested),
            _with(self.judged, step.judged),
        )

    def without(self, index: int) -> Answers:
        """Undo `steps[index]`, but not in frames that a later step has set."""
        step, spans = self.steps[index], self.spans
        untouched = [
            gap for left in gaps(step.written, step.start, step.end) for gap in gaps(spans, *left)
        ]
        for start, end, name in step.written:
            untouched += [span[:2] for span in within(spans, start, end) if span.name == name]
        since: list[Span] = []
        for later in self.steps[index + 1 :]:
            since = replaced(since, later.start, later.end, [Span(later.start, later.end, "")])
        for stretch in untouched:
            for start, end in gaps(since, *stretch):
                spans = replaced(spans, start, end, step.before)
        return Answers(
            spans,
            self.classes,
            _without(self.skipped, step.skipped),
            self.steps[:index] + self.steps[index + 1 :],
            _without(self.instants, step.instant),
            _without(self.suggested, step.suggested),
            _without(self.judged, step.judged),
        )._renaming(*step.renamed[::-1])

    def _renaming(self, old: str | None, new: str | None) -> Answers:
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
            replace(
                step,
                name=new if step.name == old else step.name,
                before=renamed(step.before),
                spans=step.spans and renamed(step.spans),
            )
            for step in self.steps
        ]
        classes = [new if name == old else name for name in self.classes]
        return replace(self, spans=renamed(self.spans), classes=classes, steps=steps)


def _with(items: list[Item], item: Item | None) -> list[Item]:
    return items if item is None else [*items, item]


def _without(items: list[Item], item: Item | None) -> list[Item]:
    """Only once, since another step may have brought the same."""
    if item is None or item not in items:
        return items
    index = items.index(item)
    return items[:index] + items[index + 1 :]
