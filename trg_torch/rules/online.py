"""The online pass: the graph takes a block of frames, then each rule follows it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trg_torch.graph import TemporalGraph
from trg_torch.rules.base import DivergenceError, Dynamics, Rule
from trg_torch.storage.state import Journal


class Learner(NamedTuple):
    rule: Rule
    cell: Dynamics
    labels: np.ndarray


def online_pass(
    graph: TemporalGraph,
    frames: np.ndarray,
    learners: Sequence[Learner],
    *,
    rehearsal: bool,
    seconds: list[float] | None = None,
    diverged: set[int] | None = None,
) -> list[np.ndarray]:
    """Each learner's scores (T, C) on `frames`. It changes all, or on an error nothing.

    Given the set `diverged`, a learner that diverges joins it and scores NaN, and the rest go on.
    Given the list `seconds`, each learner's time is added to its entry.
    """
    growth = graph._growth
    parts = growth.parts() + [part for learner in learners for part in learner.rule.parts()]
    scores = [np.empty((len(frames), len(rule.carried.state))) for rule, _, _ in learners]
    done = 0
    with Journal(parts, rehearsal=rehearsal) as journal:
        while done < len(frames):
            active = [i for i in range(len(learners)) if not diverged or i not in diverged]
            waits = (learners[i].rule.patience(growth, learners[i].labels[done:]) for i in active)
            allowed = min(waits, default=len(frames))
            steps = graph._advance(frames[done : done + allowed], journal)
            rows = slice(done, done + len(steps.made))
            for index in active:
                (rule, cell, labels), start = learners[index], time.perf_counter()
                try:
                    scores[index][rows] = rule.advance(growth, steps, labels[rows], cell, journal)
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
