"""A labelling against the truth, by frames and by segments."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trg_torch.report.tables import CLASSES_SHOWN, print_table, write_table
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import runs


class Scores:
    """Frames whose `truth` (T,) is -1 are cut out. At least one must be left.

    A segment is found if one of its class shares more than half of their union.

    Attributes:
        confusion: (C, C + 1) the frames of each true class (rows) by prediction; the last is none.
        classes: A row for each class that is true or predicted somewhere.
        overall: F1 there is the mean over the classes that the truth has.
    """

    def __init__(self, labelling: Labelling, truth: np.ndarray, names: Sequence[str]) -> None:
        known, count, self._names = truth >= 0, len(names), names
        bounds = np.r_[0, np.cumsum(known)][labelling.bounds]
        truth, predicted = truth[known], labelling.classes[known]
        self.confusion = np.zeros((count, count + 1), np.int64)
        np.add.at(self.confusion, (truth, predicted), 1)
        hits, true = self.confusion.diagonal(), self.confusion.sum(1)
        claimed = self.confusion.sum(0)[:count]
        matched, segments, guesses = _segment_counts(predicted, truth, bounds, count)
        self.classes: list[dict[str, Any]] = [
            {
                "class": names[c],
                "frames": int(true[c]),
                "precision": _ratio(hits[c], claimed[c]),
                "recall": _ratio(hits[c], true[c]),
                "f1": _ratio(2 * hits[c], true[c] + claimed[c]),
                "segments": int(segments[c]),
                "predicted_segments": int(guesses[c]),
                "segment_f1": _ratio(2 * matched[c], segments[c] + guesses[c]),
            }
            for c in np.flatnonzero(true + claimed).tolist()
        ]
        accuracy, chance = hits.sum() / len(truth), true / len(truth) @ (claimed / len(truth))
        self.overall = {
            "accuracy": float(accuracy),
            "f1": float(np.mean([row["f1"] for row in self.classes if row["frames"]])),
            "kappa": _ratio(accuracy - chance, 1 - chance),
            "segment_f1": _ratio(2 * matched.sum(), segments.sum() + guesses.sum()),
        }

    def print(self) -> None:
        if len(self.classes) <= CLASSES_SHOWN:
            headings = {key: key.replace("_", " ").replace("f1", "F1") for key in self.classes[0]}
            print_table(self.classes, headings)
        f1, kappa, segment_f1 = (
            "-" if (value := self.overall[key]) is None else f"{value:.3f}"
            for key in ("f1", "kappa", "segment_f1")
        )
        print(f"Mean F1 {f1}, kappa {kappa}, segment F1 {segment_f1}.")

    def write(self, folder: Path) -> None:
        from trg_torch.report.result_plots import plot_confusion_counts

        overall = {"class": "(all)", "frames": int(self.confusion.sum())} | self.overall
        write_table(folder / "scores.csv", [*self.classes, overall])
        headings = [*self._names, *["(none)"] * bool(self.confusion[:, -1].any())]
        rows = [
            {"true \\ predicted": name} | dict(zip(headings, counts, strict=False))
            for name, counts in zip(self._names, self.confusion.tolist(), strict=True)
        ]
        write_table(folder / "confusion.csv", rows)
        plot_confusion_counts(
            self.confusion, self._names, folder / "confusion_matrix.png", "Accuracy"
        )


def _segment_counts(
    predicted: np.ndarray, truth: np.ndarray, bounds: np.ndarray, count: int
) -> list[np.ndarray]:
    """(C,) each: the segments that match, the true ones and the predicted ones."""
    (starts, ends), (true_starts, true_ends) = runs(predicted, bounds), runs(truth, bounds)
    # A match holds the middle of the true segment.
    guess = np.searchsorted(ends, (true_starts + true_ends) // 2, side="right")
    shared = np.minimum(ends[guess], true_ends) - np.maximum(starts[guess], true_starts)
    union = np.maximum(ends[guess], true_ends) - np.minimum(starts[guess], true_starts)
    true, guessed = truth[true_starts], predicted[starts]
    matched = true[(guessed[guess] == true) & (2 * shared > union)]
    return [np.bincount(kinds + 1, minlength=count + 1)[1:] for kinds in (matched, true, guessed)]


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 1e-12 else None
