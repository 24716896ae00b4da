"""Accuracy against the number of answers, at suggested and at random positions.

python benchmarks/answers.py FOLDER [SET ...]
"""

import numpy as np
from recording_sets import draw_labels
from segmenters import Case, cases_by_set
from timing import print_machine, print_table

BUDGETS = 1, 2, 3, 5  # answers for each class, in all
SEEDS = range(3)


def suggested(case: Case) -> tuple[list[float], bool]:
    """The accuracy at each budget, and whether three answers a class found every class.

    A suggestion where the truth is unknown is skipped, and random answers never fall there.
    """
    case.label(np.zeros(0, np.int64))
    answered, skipped, accuracies = [], [], []
    for budget in BUDGETS:
        while len(answered) < budget * len(case.classes):
            (position,) = case.model.suggest_labels(1, skip=skipped).tolist()
            if case.truth[position] < 0:
                skipped.append(position)
            else:
                case.model.add_labels(position, int(case.truth[position]))
                answered.append(position)
        accuracies.append(case.scores()[0])
    return accuracies, len(set(case.truth[answered[: 3 * len(case.classes)]])) == len(case.classes)


def at_random(case: Case, seed: int) -> list[float]:
    order, accuracies = np.random.default_rng(seed).permutation(np.flatnonzero(case.truth >= 0)), []
    for budget in BUDGETS:
        case.label(order[: budget * len(case.classes)])
        accuracies.append(case.scores()[0])
    return accuracies


def three_of_each_class(case: Case, seed: int) -> float:
    case.label(draw_labels(case.truth, seed))
    return case.scores()[0]


def rows():
    table = []

    def shown(name: str, row: np.ndarray, found: str) -> list[str]:
        pairs = zip(row[: len(BUDGETS)], row[len(BUDGETS) : -1], strict=True)
        return [
            name,
            *(f"{own:.3f} / {other:.3f}" for own, other in pairs),
            f"{row[-1]:.3f}",
            found,
        ]

    for name, cases in cases_by_set(__doc__):
        curves, complete = zip(*map(suggested, cases), strict=True)
        trials = [(case, seed) for case in cases for seed in SEEDS]
        random = np.mean([at_random(*trial) for trial in trials], 0)
        balanced = np.mean([three_of_each_class(*trial) for trial in trials])
        table.append(np.r_[np.mean(curves, 0), random, balanced])
        yield shown(name, table[-1], f"{sum(complete)} of {len(cases)}")
    yield shown("mean", np.mean(table, 0), "")


if __name__ == "__main__":
    print_machine()
    print_table(
        "Balanced accuracy by answers a class: suggested / random",
        ["Set", *BUDGETS, "Three of each class", "All classes found by 3"],
        rows(),
    )
