"""Accuracy against the number of answers, at suggested and at random positions.

python benchmarks/answers.py FOLDER ... [--sets SET ...]
"""

import numpy as np
from recording_sets import balanced_accuracy
from segmenters import Case, by_set
from timing import print_table

BUDGETS = 1, 2, 3, 5  # answers for each class, in all


def accuracy(case: Case) -> float:
    return balanced_accuracy(case.model.labelling().classes, case.truth)


def suggested(case: Case) -> tuple[list[float], bool]:
    """The accuracy at each budget, and whether three answers a class found every class.

    A suggestion where the truth is unknown is skipped, and random answers never fall there.
    """
    case.label(np.zeros(0, np.int64))
    answered, skipped, accuracies = [], [], []
    for budget in BUDGETS:
        answered += case.answer_suggestions(budget * len(case.classes) - len(answered), skipped)
        accuracies.append(accuracy(case))
    return accuracies, len(set(case.truth[answered[: 3 * len(case.classes)]])) == len(case.classes)


def at_random(case: Case, seed: int) -> list[float]:
    order, accuracies = np.random.default_rng(seed).permutation(np.flatnonzero(case.truth >= 0)), []
    for budget in BUDGETS:
        case.label(order[: budget * len(case.classes)])
        accuracies.append(accuracy(case))
    return accuracies


def trial(case: Case, seeds: range) -> np.ndarray:
    """The two curves, then whether the suggestions met every class."""
    curve, complete = suggested(case)
    return np.r_[curve, np.mean([at_random(case, seed) for seed in seeds], 0), complete]


def curves(row: np.ndarray) -> list[str]:
    return [f"{ours:.3f} / {random:.3f}" for ours, random in row[:-1].reshape(2, -1).T]


if __name__ == "__main__":
    results = {name: np.array(trials) for name, trials in by_set(trial, __doc__).items()}
    rows = [
        [name, *curves(runs.mean(0)), f"{runs[:, -1].sum():.0f} of {len(runs)}"]
        for name, runs in results.items()
    ]
    mean = np.mean([runs.mean(0) for runs in results.values()], 0)
    print_table(
        "Balanced accuracy by answers a class: suggested / random",
        ["Set", *BUDGETS, "All classes met by 3"],
        [*rows, ["**mean**", *curves(mean), ""]],
    )
