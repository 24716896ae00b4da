"""F1 against answers, from one example of each class on: at suggested and at random frames.

python benchmarks/curves.py FOLDER ... [--sets SET ...] [--seeds 1]

An answer is the true class of one frame. The picture goes to answer_curves.png in this folder.
"""

import numpy as np
from matplotlib.figure import Figure
from recording_sets import both_f1, draw_labels, print_scores
from segmenters import Case, by_set

BUDGETS = 1, 2, 3, 5, 10, 15, 20  # all answers, divided by the number of classes
WAYS = "suggested", "random"


def scores(case: Case) -> list[float]:
    return both_f1(case.model.labelling().classes, case.truth)


def suggested(case: Case, examples: np.ndarray) -> list[list[float]]:
    """A suggestion where the truth is unknown is skipped, and random answers never fall there."""
    case.label(examples)
    answers, skipped, curve = len(examples), [], []
    for budget in BUDGETS:
        answers += len(case.answer_suggestions(budget * len(case.classes) - answers, skipped))
        curve.append(scores(case))
    return curve


def at_random(case: Case, examples: np.ndarray, seed: int) -> list[list[float]]:
    others = np.random.default_rng(seed).permutation(np.flatnonzero(case.truth >= 0))
    order, curve = np.r_[examples, others[~np.isin(others, examples)]], []
    for budget in BUDGETS:
        case.label(order[: budget * len(case.classes)])
        curve.append(scores(case))
    return curve


def trial(case: Case, seeds: range) -> np.ndarray:
    """(seeds, ways, budgets, 2)."""
    starts = [(draw_labels(case.truth, seed, 1), seed) for seed in seeds]
    return np.array(
        [[suggested(case, first), at_random(case, first, seed)] for first, seed in starts]
    )


def plot(results: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(11, 2.3 * -(-len(results) // 5) + 0.6), layout="constrained")
    grid = figure.subplots(-(-len(results) // 5), 5, sharex=True, sharey=True, squeeze=False)
    for axes, (name, curves) in zip(grid.flat, results.items(), strict=False):
        for way, colour, curve in zip(WAYS, ("C0", "C1"), curves.mean(0), strict=True):
            axes.plot(BUDGETS, curve[:, 0], color=colour, label=f"{way}: frame F1")
            axes.plot(BUDGETS, curve[:, 1], "--", color=colour, label=f"{way}: segment F1")
        axes.set(title=name, ylim=(0, 1), xticks=[1, 5, 10, 15, 20])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("answers a class")
    figure.savefig("answer_curves.png", dpi=90)


if __name__ == "__main__":
    results = {name: np.mean(runs, 0) for name, runs in by_set(trial, __doc__).items()}
    columns = {
        f"{budget}, {way}": {
            name: runs[:, i, BUDGETS.index(budget)] for name, runs in results.items()
        }
        for budget in (5, 10, 20)
        for i, way in enumerate(WAYS)
    }
    print_scores("Frame F1 / segment F1 by answers a class", columns)
    plot(results)
