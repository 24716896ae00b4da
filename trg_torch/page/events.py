"""Steps that say more than one span: an instant, the borders of a segment, and nothing else."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trg_torch.page.answers.spans import Span, gaps, joined, replaced, within
from trg_torch.page.answers.steps import Answers, Step
from trg_torch.page.learner import Learner, Prediction

_MARGIN = 0.25  # of an accepted event's length


def as_instant(step: Step, answers: Answers, learner: Learner) -> Step:
    """An event that was overlooked takes its room back from the background."""
    step, background = replace(step, instant=step.start), learner.background_in(answers)
    if background in (None, step.name):
        return step
    before, after = learner.extent_in(answers.after(step))
    around = within(answers.spans, step.start - before, step.end + after)
    room = [span._replace(name="") for span in around if span.name == background]
    return _with_sides(step, answers.spans, room)


def in_the_gaps(step: Step, answers: Answers, learner: Learner, prediction: Prediction) -> Step:
    """Only for the frames without a label. An event whose ends were not set keeps its room."""
    assert step.name is not None
    own, (before, after) = within(answers.spans, step.start, step.end), learner.extent_in(answers)
    events = [span for span in answers.spans if span.name != step.name]
    kept = [span[:2] for span in own] + prediction.timeline.labels[:, :2].tolist()
    kept += [(at - before, at + after + 1) for at in learner.instants_in(answers)]
    kept += [asked for asked in answers.suggested + answers.judged if within(events, *asked)]
    covered: list[Span] = []
    for start, end in kept:
        if start < step.end and end > step.start:
            covered = replaced(covered, max(0, start), end, [Span(start, end, "")])
    new = [Span(*gap, step.name) for gap in gaps(covered, step.start, step.end)]
    return replace(step, text="nothing else", spans=joined(own + new))


def with_borders(
    step: Step, was: tuple[int, int], answers: Answers, prediction: Prediction, *, margins: bool
) -> Step:
    """The frames that the segment which `was` there gives up go to its neighbours.

    With `margins`, some background on both sides is labelled too, or the borders would move again.
    """
    if step.start >= was[1] or step.end <= was[0]:
        raise ValueError("The new borders must keep a part of the segment.")
    classes, background = prediction.timeline.classes, prediction.background

    def neighbour(position: int) -> str:
        numbers = [*classes[max(0, position) : position + 1].tolist(), background]
        names = (prediction.names[number] for number in numbers if number not in (None, -1))
        return next((name for name in names if name != step.name), "")

    start, end = min(step.start, was[0]), max(step.end, was[1])
    sides = [Span(start, step.start, neighbour(start - 1)), Span(step.end, end, neighbour(end))]
    if margins and background is not None and (name := prediction.names[background]) != step.name:
        reach = int(_MARGIN * (step.end - step.start)) + 1
        free = (classes == background) & ~prediction.timeline.labelled
        before, after = (
            np.append(side[:reach], False) for side in (free[:start][::-1], free[end:])
        )
        sides.append(Span(start - int(before.argmin()), start, name))
        sides.append(Span(end, end + int(after.argmin()), name))
    return _with_sides(replace(step, judged=(start, end)), answers.spans, sides)


def _with_sides(step: Step, spans: list[Span], sides: Iterable[Span]) -> Step:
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
