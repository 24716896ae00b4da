"""The online pass: the graph takes a block of frames, then each rule follows it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._rule import Dynamics, Rule
from ._state import Journal
from .graph import TemporalGraph


class Learner(NamedTuple):
    rule: Rule
    cell: Dynamics
    labels: np.ndarray


class Stopwatch:
    """Seconds spent on the graph and on each learner."""

    def __init__(self, learners: int) -> None:
        self.graph = 0.0
        self.learners = [0.0] * learners


def online_pass(
    graph: TemporalGraph,
    frames: np.ndarray,
    learners: Sequence[Learner],
    *,
    rehearsal: bool,
    watch: Stopwatch | None = None,
) -> list[np.ndarray]:
    """Each learner's scores (T, C) on `frames`. It changes all, or on an error nothing."""
    growth, watch = graph._growth, watch or Stopwatch(len(learners))
    parts = growth.parts() + [part for learner in learners for part in learner.rule.parts()]
    scores = [np.empty((len(frames), len(rule.carried.state))) for rule, _, _ in learners]
    done = 0
    with Journal(parts, rehearsal=rehearsal) as journal:
        while done < len(frames):
            allowed = min(rule.patience(growth, labels[done:]) for rule, _, labels in learners)
            start = time.perf_counter()
            steps = graph._advance(frames[done : done + allowed], journal)
            watch.graph += time.perf_counter() - start
            rows = slice(done, done + len(steps.made))
            for index, (rule, cell, labels) in enumerate(learners):
                start = time.perf_counter()
                scores[index][rows] = rule.advance(growth, steps, labels[rows], cell, journal)
                watch.learners[index] += time.perf_counter() - start
            done = rows.stop
    return scores
