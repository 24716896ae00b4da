"""The agreement on held-out labels beside the true accuracy, and the result with one label a class.

python benchmarks/agreement.py FOLDER [SET ...]
"""

import numpy as np
from recording_sets import draw_labels
from segmenters import Case, cases_by_set
from timing import print_machine, print_table

SEEDS = range(3)


def trial(case: Case, seed: int) -> list[float]:
    row = []
    for per_class in (3, 10):
        case.label(draw_labels(case.truth, seed, per_class))
        row += [case.model.agreement.balanced_accuracy, case.scores()[0]]
    case.label(draw_labels(case.truth, seed, 1))
    return [*row, *case.scores()]


def shown(row: np.ndarray) -> list[str]:
    return [f"{first:.2f} / {second:.2f}" for first, second in row.reshape(-1, 2)]


if __name__ == "__main__":
    print_machine()
    found = {
        name: np.array([trial(case, seed) for case in cases for seed in SEEDS])
        for name, cases in cases_by_set(__doc__)
    }
    means = {name: runs.mean(0) for name, runs in found.items()}
    print_table(
        "By labels a class",
        ["Set", "3: agreement / accuracy", "10: agreement / accuracy", "1: accuracy / F1"],
        (
            [name, *shown(row)]
            for name, row in (means | {"mean": np.mean([*means.values()], 0)}).items()
        ),
    )
    runs = np.vstack(list(found.values()))
    for per_class, column in ((3, 0), (10, 2)):
        errors = runs[:, column] - runs[:, column + 1]
        low, high = np.quantile(errors, [0.05, 0.95])
        print(
            f"\n{per_class} labels a class, {len(runs)} runs: agreement less accuracy is "
            f"{errors.mean():+.2f}, from {low:+.2f} to {high:+.2f} in nine runs of ten"
        )
