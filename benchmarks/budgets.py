"""Frame F1 / segment F1 as the labels grow, and the held-out agreement beside the truth.

python benchmarks/budgets.py FOLDER ... [--sets SET ...]

`Case.draw` explains the ways of labelling. The rival is the plain part of the learner by itself:
trees and ridge regression on the same features, through the same decoder.
"""

from unittest.mock import patch

import numpy as np
from recording_sets import balanced_accuracy, frame_f1, print_scores, segment_f1
from segmenters import EVENT_SETS, Case, by_set
from timing import print_table

from trg_torch.timeline import tuning

WAYS = "1", "3", "10", "third", "five"
PLAIN = {"EXPONENTS": (0, 0.9, 0.3), "SELF_TRAINING": (0, 0, 0), "TEACHER": 1}


def trial(case: Case, seeds: range) -> dict[str, np.ndarray]:
    """By way, a row for each draw: the two measures, the rival's, then agreement and accuracy."""
    rows: dict[str, list[list[float]]] = {}
    for way in WAYS:
        for seed in seeds if way != "five" else seeds[: case.name in EVENT_SETS]:
            with patch.multiple(tuning, **PLAIN):
                truth, plain = case.draw(way, seed), case.model.labelling().classes
            case.draw(way, seed)
            ours, agreement = case.model.labelling().classes, case.model.agreement.balanced_accuracy
            scores = [
                f1(classes, truth) for classes in (ours, plain) for f1 in (frame_f1, segment_f1)
            ]
            scores += [np.nan if agreement is None else agreement, balanced_accuracy(ours, truth)]
            rows.setdefault(way, []).append(scores)
    return {way: np.array(draws) for way, draws in rows.items()}


if __name__ == "__main__":
    results = by_set(trial, __doc__)
    tables = {
        way: {
            name: np.array([runs[way] for runs in trials])
            for name, trials in results.items()
            if way in trials[0]
        }
        for way in WAYS
    }
    tables = {way: table for way, table in tables.items() if table}
    for title, columns in (("trg-torch", slice(2)), ("Trees and ridge alone", slice(2, 4))):
        means = {
            way: {name: runs.mean(0)[:, columns] for name, runs in table.items()}
            for way, table in tables.items()
        }
        print_scores(f"{title}: frame F1 / segment F1", means)
    lines = []
    for way, table in tables.items():
        agreement, accuracy = np.vstack([runs.reshape(-1, 6) for runs in table.values()])[:, 4:].T
        errors = (agreement - accuracy)[~np.isnan(agreement)]
        if len(errors):
            low, high = np.quantile(errors, [0.05, 0.95])
            lines.append(
                [
                    way,
                    f"{accuracy.mean():.2f}",
                    f"{errors.mean():+.2f}",
                    f"{low:+.2f} to {high:+.2f}",
                ]
            )
    print_table(
        "The agreement",
        ["Labels", "Balanced accuracy", "Agreement less that", "In nine runs of ten"],
        lines,
    )
