"""A saved model on its set's next recording: fully labelled, or from few labels and taught further.

python benchmarks/next_recording.py FOLDER ... [--sets SET ...] [--first-seed 100]

The second table has three labels a class in the first recording, and one in the next.
"""

import tempfile
from pathlib import Path

import numpy as np
from recording_sets import Example, both_f1, draw_labels, print_scores
from segmenters import in_parallel, parse_sets

from trg_torch import Segmenter

WAYS = "The model alone", "The new labels alone", "Both"
RETURNS = "The first recording, before", "and after"


def reloaded(model: Segmenter) -> Segmenter:
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.ckpt"))
        return Segmenter.load(folder)


def few_labels(truth: np.ndarray, seed: int, per_class: int) -> np.ndarray:
    places = draw_labels(truth, seed, per_class)
    return np.where(np.isin(np.arange(len(truth)), places), truth, -1)


def trial(first: Example, second: Example, seeds: range) -> np.ndarray:
    """(seeds, 6, 2): from all labels, then `WAYS` and `RETURNS`."""
    x, _, truth = first.open()
    other, _, other_truth = second.open(x.layout)
    complete = both_f1(reloaded(Segmenter().fit(x, truth)).predict(other), other_truth)
    draws = []
    for seed in seeds:
        model = reloaded(Segmenter().fit(x, few_labels(truth, seed, 3)))
        labels = few_labels(other_truth, seed, 1)
        here = [model.predict(other), Segmenter().fit(second.open().recording, labels).predict()]
        there = [model.predict(x)]
        here.append(model.adapt(other, labels).predict())
        there.append(model.predict(x))
        draws.append(
            [
                complete,
                *(both_f1(c, other_truth) for c in here),
                *(both_f1(c, truth) for c in there),
            ]
        )
    return np.array(draws)


if __name__ == "__main__":
    sets, seeds = parse_sets(__doc__)
    jobs = [
        (name, first, second, seeds)
        for name, examples in sets.items()
        for first, second in zip(examples, [*examples[1:], examples[0]], strict=True)
    ]
    results = {name: np.mean(runs, 0) for name, runs in in_parallel(trial, jobs).items()}
    columns = [{name: runs[:, index] for name, runs in results.items()} for index in range(6)]
    print_scores("Frame F1 / segment F1", {"From a fully labelled recording": columns[0]})
    print_scores("Frame F1 / segment F1", dict(zip(WAYS + RETURNS, columns[1:], strict=True)))
