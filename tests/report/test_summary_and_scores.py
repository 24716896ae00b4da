from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from sklearn import metrics

from trg_torch.report.outputs import Places
from trg_torch.report.scores import Scores
from trg_torch.report.summary import by_doubt, summarise
from trg_torch.timeline.labelling import Labelling

CLASSES = np.repeat([0, 1, 0, 1, 0, 1, 1, 0], [10, 4, 6, 10, 10, 20, 5, 15])
LABELLING = Labelling(CLASSES, np.r_[[1.0] * 60, [0.6] * 20], np.array([0, 60, 80]))
PARTS = [(Path("a.csv"), 0), (Path("b.csv"), 60)]
PLACES = Places(None, None, np.r_[100 + np.arange(60) / 2, np.arange(20) / 4], PARTS)


def test_the_summary_of_two_files_at_two_rates():
    rows = [list(row.values()) for row in summarise(LABELLING, ["rest", "call", "none"], PLACES)]
    assert rows[1] == ["a.csv", "call", 17, pytest.approx(34 / 60), 3, 5, 360, 5]
    assert rows[2] == ["a.csv", "none", 0, 0, 0, None, 0, None]
    assert rows[3] == ["b.csv", "rest", 3.75, 0.75, 1, 3.75, 720, 1.25]


def test_a_bout_counts_in_the_bin_where_it_begins_and_its_time_in_each():
    rows = summarise(LABELLING, ["rest", "call"], PLACES, "12s")[1:6:2]
    figures = [(row["bin_start_seconds"], row["seconds"], row["bouts"]) for row in rows]
    assert figures == [(0, 4, 2), (12, 7, 1), (24, 6, 0)]


def test_without_a_clock_it_counts_frames():
    row = summarise(LABELLING, ["rest", "call"], PLACES._replace(seconds=None))[1]
    assert (row["frames"], row["first_onset_frames"], row["bouts_per_hour"]) == (34, 10, None)


def test_the_least_sure_file_comes_first():
    assert [row["file"] for row in by_doubt(LABELLING, PLACES)] == ["b.csv", "a.csv"]


def as_sets(classes):
    runs = groupby(range(len(classes)), classes.__getitem__)
    return [(label, set(frames)) for label, frames in runs if label >= 0]


@pytest.mark.parametrize("seed", range(8))
def test_scores_are_those_of_scikit_learn_and_of_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(-1, 3, 80).repeat(rng.integers(1, 9, 80))
    predicted = np.where(rng.random(len(truth)) < 0.1, rng.integers(-1, 3), np.roll(truth, 1))
    labelling = Labelling(predicted, np.ones(len(truth)), np.array([0, len(truth)]))
    scores, (truth, predicted) = (
        Scores(labelling, truth, "abc"),
        np.array([truth, predicted])[:, truth >= 0],
    )
    expected = metrics.precision_recall_fscore_support(truth, predicted, labels=range(3))
    ours = [[row[key] for row in scores.classes] for key in ("precision", "recall", "f1", "frames")]
    np.testing.assert_allclose(ours, expected)
    assert scores.overall["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, predicted))
    true, guessed = as_sets(truth), as_sets(predicted)
    hits = sum(c == d and 2 * len(a & b) > len(a | b) for c, a in true for d, b in guessed)
    assert scores.overall["segment_f1"] == pytest.approx(2 * hits / (len(true) + len(guessed)))
