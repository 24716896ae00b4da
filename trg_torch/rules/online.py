"""The online pass: the graph takes a block of frames, then each rule follows it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trg_torch.graph import TemporalGraph
from trg_torch.rules.base import DivergenceError, Rule
from trg_torch.rules.dynamics import Dynamics
from trg_torch.storage.state import Journal


class OnlineLearner(NamedTuple):
    rule: Rule
    cell: Dynamics
    labels: np.ndarray


def online_pass(
    graph: TemporalGraph,
    frames: np.ndarray,
    learners: Sequence[OnlineLearner],
    journal: Journal,
    *,
    seconds: list[float] | None = None,
    diverged: set[int] | None = None,
) -> list[np.ndarray]:
    """Each learner's scores (T, C) on `frames`. `journal` watches the graph and the rules.

    Given the set `diverged`, a learner that diverges joins it and scores NaN, and the rest go on.
    Given the list `seconds`, each learner's time is added to its entry.
    """
    scores = [np.empty((len(frames), learner.rule.num_classes)) for learner in learners]
    transitions = any(learner.rule.reads_transitions for learner in learners)
    done = 0
    while done < len(frames):
        active = {
            i: learner for i, learner in enumerate(learners) if not diverged or i not in diverged
        }
        waits = (
            rule.frames_until_solve(graph.num_frames, labels[done:])
            for rule, _, labels in active.values()
        )
        block = frames[done : done + min(waits, default=len(frames))]
        steps = graph.add_block(block, journal, transitions=transitions)
        view, rows = graph.view(), slice(done, done + len(steps.made))
        for index, (rule, cell, labels) in active.items():
            start = time.perf_counter()
            try:
                scores[index][rows] = rule.advance(view, steps, labels[rows], cell, journal)
            except DivergenceError:
                if diverged is None:
                    raise
                diverged.add(index)
            if seconds is not None:
                seconds[index] += time.perf_counter() - start
        done = rows.stop
    for index in diverged or ():
        scores[index][:] = np.nan
    return scores
