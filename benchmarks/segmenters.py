"""What the benchmarks of `Segmenter` share: one survey a recording, for many draws of labels."""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import torch
from recording_sets import Example, load_sets
from threadpoolctl import threadpool_limits
from timing import print_machine

from trg_torch import Segmenter

EVENT_SETS = "piha", "whales"  # class 0 is their background


class Case:
    """A recording with its graphs, and the class of each frame."""

    def __init__(self, name: str, example: Example) -> None:
        recording, features, self.truth = example.open()
        self.name, self.model = name, Segmenter(features=features).fit(recording)
        self.classes = np.unique(self.truth[self.truth >= 0])
        while self.model.num_classes <= self.classes[-1]:
            self.model.add_class()

    def label(self, positions: np.ndarray) -> None:
        """Give just these frames their true classes."""
        self.model.remove_labels(slice(None))
        for label in self.classes:
            self.model.add_labels(positions[self.truth[positions] == label], int(label))

    def answer_suggestions(self, count: int, skipped: list[int]) -> list[int]:
        """The positions of so many more answers. One without a truth is added to `skipped`."""
        answered: list[int] = []
        while len(answered) < count:
            (position,) = self.model.suggest_labels(1, skip=skipped).tolist()
            if self.truth[position] < 0:
                skipped.append(position)
            else:
                self.model.add_labels(position, int(self.truth[position]))
                answered.append(position)
        return answered

    def draw(self, way: str, seed: int) -> np.ndarray:
        """Give labels in one of these ways, and return the truth that is to be scored.

        A number: so many random frames of each class. The others are scored on the rest:
        third: 4 blocks of 12. From seed 100 on, for validation, they lie half a block later.
        five: everything up to the end of the fifth event.
        spans: the whole segments around three random frames of each class, but half at most.
        """
        rng, truth, frames = np.random.default_rng(seed), self.truth, np.arange(len(self.truth))

        def of_class(label: int, count: int) -> np.ndarray:
            return rng.permutation(np.flatnonzero(truth == label))[:count]

        if way.isdigit():
            self.label(np.concatenate([of_class(label, int(way)) for label in self.classes]))
            return truth
        segment = np.cumsum(np.diff(truth, prepend=truth[0]) != 0)
        if way == "third":
            shifted = np.roll(frames, len(truth) // 24 * (seed >= 100))
            given = shifted * 12 // len(truth) % 3 == seed % 3
        elif way == "five":
            given = segment <= np.unique(segment[truth > 0])[4]
        else:
            met = (segment[of_class(label, len(truth))] for label in self.classes)
            pools = (list(dict.fromkeys(segments.tolist())) for segments in met)
            chosen = [pool[: min(3, -(-len(pool) // 2))] for pool in pools]
            given = np.isin(segment, np.concatenate(chosen))
        # A class that has no label so far gets three frames.
        missing = [of_class(label, 3) for label in np.setdiff1d(self.classes, truth[given])]
        self.label(np.concatenate([np.flatnonzero(given), *missing]))
        return np.where(given, -1, truth)


def parse_sets(description: str | None) -> tuple[dict[str, list[Example]], range]:
    """The sets that the command line names, and the seeds of the draws."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--sets", nargs="+", help="default: all")
    parser.add_argument("--first-seed", type=int, default=0, help="100 or more for validation")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    sets = {
        name: examples
        for folder in arguments.folders
        for name, examples in load_sets(folder).items()
        if name in (arguments.sets or [name])
    }
    return sets, range(arguments.first_seed, arguments.first_seed + arguments.seeds)


def in_parallel(trial: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> dict[str, list[Any]]:
    """The results by set, a core for each. A job is a set's name, then the `trial`'s arguments."""
    print_machine()
    results: dict[str, list[Any]] = {}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for (name, *_), result in zip(jobs, pool.map(partial(_run, trial), jobs), strict=True):
            results.setdefault(name, []).append(result)
    return results


def by_set(trial: Callable[[Case, range], Any], description: str | None) -> dict[str, list[Any]]:
    """The `trial` of each recording in the sets that the command line names, with the seeds."""
    sets, seeds = parse_sets(description)
    jobs = [(name, name, example, seeds) for name, examples in sets.items() for example in examples]
    return in_parallel(partial(_on_case, trial), jobs)


def _on_case(trial: Callable[[Case, range], Any], name: str, example: Example, seeds: range) -> Any:
    return trial(Case(name, example), seeds)


def _run(trial: Callable[..., Any], job: tuple[Any, ...]) -> Any:
    torch.set_num_threads(1)
    with threadpool_limits(1):
        return trial(*job[1:])
