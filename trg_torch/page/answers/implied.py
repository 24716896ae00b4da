"""Steps that label more than one span: the gaps in a view, and both sides of a border."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from trg_torch.page.answers.spans import Span, gaps, joined, replaced, within
from trg_torch.page.answers.steps import Step


def filling(step: Step, spans: list[Span], kept: Iterable[tuple[int, int]]) -> Step:
    """The `step` only for its frames that neither `spans` nor the `kept` stretches cover."""
    assert step.name is not None
    start, end = step.start, step.end
    covered: list[Span] = []
    for first, stop in [*(span[:2] for span in within(spans, start, end)), *kept]:
        if first < end and stop > start:
            covered = replaced(covered, first, stop, [Span(first, stop, "")])
    new = [Span(*gap, step.name) for gap in gaps(covered, start, end)]
    return replace(step, spans=joined([*within(spans, start, end), *new]))


def with_sides(step: Step, spans: list[Span], sides: Iterable[Span]) -> Step:
    """The `step`, which also sets the `sides`. One without a name takes its labels away."""
    sides = [side for side in sides if side.start < side.end]
    if not sides:
        return step
    start = min(step.start, *(side.start for side in sides))
    end = max(step.end, *(side.end for side in sides))
    written = within(spans, start, end)
    for side in [*sides, *step.written]:
        written = replaced(written, side.start, side.end, [side] * bool(side.name))
    return replace(step, start=start, end=end, spans=written)
