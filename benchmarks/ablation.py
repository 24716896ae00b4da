"""What each stage of the learner gains, and its main numbers chosen with each set left out.

python benchmarks/ablation.py FOLDER ... [--sets SET ...]

Labels are drawn for validation: with other seeds and blocks than those of the published tables.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
from recording_sets import both_f1, shown
from segmenters import Case, by_set
from timing import print_table

from trg_torch.timeline import training, tuning
from trg_torch.timeline.decode import Chain

WAYS = "3", "third", "spans"
VALIDATION = 100  # added to the first seed

Change = Callable[[], AbstractContextManager[Any]]


def tuned(**numbers: Any) -> Change:
    return lambda: patch.multiple(tuning, **numbers)


def without_scorer(index: int) -> Change:
    exponents = np.where(np.arange(3) == index, 0, tuning.EXPONENTS)
    return tuned(EXPONENTS=exponents * sum(tuning.EXPONENTS) / exponents.sum())


def memoryless(chain: Chain) -> np.ndarray:
    return np.full_like(chain.successors, 1 / len(chain.successors))


STAGES: dict[str, Change] = {
    "Nothing: as shipped": nullcontext,
    "Diffusion": without_scorer(0),
    "The forest": without_scorer(1),
    "The ridge": without_scorer(2),
    "Weights from held-out labels": tuned(MARGIN_WEIGHT=0, EXPONENT_PRIOR=1e6),
    "The classes' offsets": tuned(OFFSET_PRIOR=1e6),
    "The graphs' prior": tuned(STRUCTURE_WEIGHT=0, LONGER_WINDOW=0),
    "Self-training": tuned(SELF_TRAINING=(0, 0, 0), TEACHER=1),
    "Trust in clear levels": tuned(USUAL_ERROR=1e-9),
    "Decoding": lambda: patch.object(Chain, "transitions", property(memoryless)),
    "Each class's duration and successors": tuned(CHAIN_ROUNDS=0),
    "Tempering": tuned(TEMPERING=0),
    "The ends of spans": tuned(SPAN_END=0),
}
NUMBERS: dict[str, Change] = {
    f"{name} × {factor}": tuned(**{name: getattr(tuning, name) * factor})
    for name in ("MARGIN_WEIGHT", "TEACHER", "TEMPERING")
    for factor in (0.5, 2)
}


def trial(case: Case, seeds: range) -> np.ndarray:
    """(changes, ways, 2). No change alters how a scorer is fitted, so each is fitted once."""
    fit, fitted = training.Training._fit, {}

    def fit_once(self: training.Training, labels: np.ndarray, trees: int) -> Any:
        key = hash(labels.tobytes()), trees
        fitted[key] = fitted.get(key) or fit(self, labels, trees)
        return fitted[key]

    scores = []
    with patch.object(training.Training, "_fit", fit_once):
        for change in (STAGES | NUMBERS).values():
            for way in WAYS:
                with change():
                    truth, predicted = (
                        case.draw(way, VALIDATION + seeds[0]),
                        case.model.labelling().classes,
                    )
                scores.append(both_f1(predicted, truth))
    return np.reshape(scores, (-1, len(WAYS), 2))


if __name__ == "__main__":
    table = np.array([np.mean(trials, 0) for trials in by_set(trial, __doc__).values()])
    changes = zip(STAGES | NUMBERS, table.mean(0), strict=True)
    rows = [[name, *map(shown, by_way), shown(by_way.mean(0))] for name, by_way in changes]
    print_table("Frame F1 / segment F1", ["Left out", *WAYS, "Mean"], rows[: len(STAGES)])
    print_table("Frame F1 / segment F1", ["Changed", *WAYS, "Mean"], rows[len(STAGES) :])

    settings = table[:, [0, *range(len(STAGES), len(rows))]].mean(2)  # (sets, settings, 2)
    merit = settings @ [1, 0.5]  # frame F1 varies about half as much
    chosen = (merit.sum(0) - merit).argmax(1)
    left_out = settings[np.arange(len(settings)), chosen].mean(0)
    print(f"\nEach set with the setting that is best on the others: {shown(left_out)}")
