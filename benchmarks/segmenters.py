"""What the benchmarks of `Segmenter` share: one set of graphs a recording, for many labellings."""

import argparse
from collections.abc import Iterator

import numpy as np
from recording_sets import balanced_accuracy, load_sets, segment_f1

from trg_torch import Segmenter

# The published table draws its labels with seeds from 0. Constants are chosen on these.
VALIDATION_SEEDS = range(100, 103)


class Case:
    """A recording with its graphs, and the class of each frame."""

    def __init__(self, model: Segmenter, truth: np.ndarray) -> None:
        self.model, self.truth = model, truth
        self.classes = np.unique(truth[truth >= 0])
        while model.num_classes <= self.classes[-1]:
            model.add_class()

    def label(self, positions: np.ndarray) -> None:
        """Give just these frames their true classes."""
        self.model.remove_labels(slice(None))
        for own in self.classes:
            self.model.add_labels(positions[self.truth[positions] == own], int(own))

    def scores(self) -> tuple[float, float]:
        found = self.model.labelling().classes
        return balanced_accuracy(found, self.truth), segment_f1(found, self.truth)


def cases_by_set(description: str | None) -> Iterator[tuple[str, list[Case]]]:
    """The sets that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder")
    parser.add_argument("sets", nargs="*")
    arguments = parser.parse_args()
    for name, examples in load_sets(arguments.folder, arguments.sets).items():
        opened = (example.open() for example in examples)
        yield name, [Case(Segmenter(features=f).fit(x), truth) for x, f, truth in opened]
