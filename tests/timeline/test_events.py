"""Events, epochs, least lengths and teaching further, through the library."""

import warnings
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import torch
from recordings import activities, count_runs, few_labels, frame_f1, pulses

from trg_torch import Segmenter
from trg_torch.readers.recording import Recording, unlabelled
from trg_torch.timeline import memory, tuning
from trg_torch.timeline.conventions import Conventions, Shape, epoch_edges
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.marking import Marking

X, TRUTH = pulses(0, 3000, 12)
STARTS = np.flatnonzero(np.diff(TRUTH) > 0) + 1


def blank(length, **fields):
    return Recording("array", None, unlabelled(length), {}, **fields)


def digits(text):
    return np.array([-1 if letter == "." else int(letter) for letter in text])


@pytest.mark.parametrize(
    ("given", "breaks", "until", "expected"),
    [
        ("..11..22....", [], None, "00110022...."),
        ("..11..22....", [], 10, "0011002200.."),
        ("..11..22....", [], 5, "00110.22...."),
        ("..11..22....", [], "end", "001100220000"),
        (".11......11.", [4, 8], None, "011.....011."),
        (".11......11.", [4, 8], "end", "0110....0110"),
        ("0.11..11....", [], None, "0.11..11...."),
        ("..1.....1...", [], None, "0111000111.."),
        ("1.1.........", [], None, "1011........"),
    ],
)
def test_what_marks_imply(given, breaks, until, expected):
    marking = Marking.of(blank(12, breaks=breaks), digits(given), 0, until)
    marking.extent = 1, 1
    assert marking.complete(digits(given)).tolist() == digits(expected).tolist()


def test_a_few_spans_give_the_other_events_and_a_late_answer_fills_no_gap():
    y = np.where((TRUTH > 0) & (np.arange(3000) < STARTS[4]), "call", None)
    model = Segmenter(background="quiet").fit(X, y)
    assert count_runs(model.predict()) == count_runs(TRUTH)
    assert frame_f1(model.predict() == "call", TRUTH) > 0.9
    model.add_labels(STARTS[-1] + 10, "call")
    assert count_runs(model.predict()) == count_runs(TRUTH)
    assert np.count_nonzero(model.labels >= 0) == 4 * 30 + 1


@pytest.mark.parametrize("place", [3, 15])
def test_instants_get_their_length_from_the_data_and_others_their_peaks(place, tmp_path):
    y = np.where(np.isin(np.arange(3000), STARTS[:6] + place), 1, -1)
    Segmenter(background=0).fit(X, y).save(tmp_path / "model.ckpt")
    model, (other, truth) = Segmenter.load(tmp_path), pulses(1, 3000, 12)
    assert model.event_extent == pytest.approx((place, 29 - place), abs=7)
    peaks = model.segments(other)["peak"].dropna().to_numpy(int)
    assert np.median(np.abs(peaks - np.flatnonzero(np.diff(truth) > 0) - 1 - place)) <= 4


def test_bursts_that_are_marked_at_their_crest_keep_their_length():
    phase = np.arange(3000) - STARTS[np.searchsorted(STARTS, np.arange(3000), "right") - 1] - 15
    x = 2 * TRUTH * np.cos(0.8 * phase) + np.random.default_rng(0).normal(0, 0.3, 3000)
    y = np.where(np.isin(np.arange(3000), STARTS[:5] + 15), 1, -1)
    assert Segmenter(background=0).fit(x, y).event_extent == pytest.approx((15, 14), abs=4)


def plainly_shaped(classes, least, gap):
    """With class 0 as the background."""
    runs = [[label, len(list(run))] for label, run in groupby(classes)]
    for before, run, after in zip(runs, runs[1:], runs[2:], strict=False):
        if run[0] == 0 and run[1] < gap and before[0] == after[0]:
            run[0] = before[0]
    joined = (list(run) for _, run in groupby(label for label, n in runs for _ in range(n)))
    return [label * (len(run) >= least) for run in joined for label in run]


@pytest.mark.parametrize("seed", range(20))
def test_least_lengths_hold_and_nothing_crosses_a_break(seed):
    rng = np.random.default_rng(seed)
    classes, (least, gap) = (
        rng.integers(0, 3, 60).repeat(rng.integers(1, 7, 60)),
        rng.integers(1, 7, 2),
    )
    labelling = Labelling(classes, np.full(len(classes), 0.8), np.array([0, 40, len(classes)]))
    conventions = Conventions(min_segment=least, min_gap=gap)
    events, states = (
        Shape(conventions, blank(len(classes)), kind)(labelling) for kind in (0, None)
    )
    parts = np.split(classes, [40])
    assert events.classes.tolist() == [
        c for part in parts for c in plainly_shaped(part, least, gap)
    ]
    np.testing.assert_allclose(events.confidence, np.where(events.classes == classes, 0.8, 0.2))
    assert (states.segments().ends - states.segments().starts).min() >= least
    for start, end, label, _ in zip(*labelling.segments(), strict=True):
        assert end - start < max(least, gap) or (states.classes[start:end] == label).all()


def test_epochs_follow_the_clock_across_a_gap_and_do_not_drift():
    seconds = np.r_[np.arange(0, 995, 1 / 9.7), np.arange(1210, 1500, 1 / 9.7)]
    gap = int(np.diff(seconds).argmax()) + 1
    edges = epoch_edges(blank(len(seconds), seconds=seconds, breaks=[gap], parts=[("a", 0)]), "30s")
    expected = np.r_[0:995:30, 1210, 1230:1500:30]
    np.testing.assert_allclose(seconds[edges[:-1]], expected, atol=0.11)


def test_labels_suggestions_and_results_are_whole_epochs():
    x, truth = activities(0, 1230, 150)
    labels = few_labels(truth)
    model = Segmenter(epoch=50).fit(x, labels)
    for classes, true in ((model.predict(), truth), (model.predict(x[25:]), truth[25:])):
        assert not (np.flatnonzero(np.diff(classes)) % 50 != 49).any()
        assert (classes == true).mean() > 0.8
    assert np.array_equal(model.predict(), truth)
    epochs = [(start, end) for _, start, end in model.suggest_stretches(5)]
    assert len(set(epochs)) == 5
    for start, end in epochs:
        assert (start % 50, end) == (0, min(start + 50, 1230))
        assert labels[start:end].max() < 0


def test_suggestions_hunt_for_a_rare_class(monkeypatch):
    x, truth = pulses(0, 8000, 8, 12)
    labels = np.full(8000, -1)
    labels[np.flatnonzero(truth)[6]], labels[np.flatnonzero(truth == 0)[300::900]] = 1, 0
    model = Segmenter().fit(x, labels)
    hits = truth[model.suggest_labels(12)].sum()
    monkeypatch.setattr(tuning, "RARE", 0)
    assert hits >= 3
    assert hits > truth[model.suggest_labels(12)].sum()


@pytest.mark.parametrize("kept_bytes", [2**23, 2**15])
def test_a_loaded_model_is_taught_further_and_still_serves_the_first(
    kept_bytes, tmp_path, monkeypatch
):
    monkeypatch.setattr(memory, "_BYTES", kept_bytes)
    monkeypatch.setattr(memory, "_EXCERPTS", 8)
    names = np.array(["rest", "slow", "fast", "buzz", None])
    (x, truth), (other, other_truth) = activities(0, 1800, 200), activities(1, 1600, 200, classes=4)
    Segmenter().fit(x, names[few_labels(truth, 3)]).save(tmp_path / "first.ckpt")
    model = Segmenter.load(tmp_path / "first.ckpt")
    assert 0 < model.memory.vectors.nbytes <= kept_bytes
    model.adapt(other)
    assert (model.predict() == names[other_truth])[other_truth < 3].mean() > 0.9
    model.add_labels(np.flatnonzero(other_truth == 3)[[100, 300]], "buzz")
    assert (model.predict() == names[other_truth]).mean() > 0.93
    assert model.suggest_labels(20).max() < len(other) == len(model.labels)
    model.save(tmp_path / "second.ckpt")
    torch.load(tmp_path / "second.ckpt", weights_only=True)
    assert (Segmenter.load(tmp_path / "second.ckpt").predict(x) == names[truth]).mean() > 0.93


def test_a_model_that_was_taught_further_knows_the_range_of_both_recordings():
    model = Segmenter(None).fit(pd.DataFrame(X[:200], columns=["a", "b"]), TRUTH[:200])
    with pytest.warns(UserWarning, match="outside the training range"):
        model.adapt(X[:200] + 50)
    assert model.layout["columns"] == ["a", "b"]
    with warnings.catch_warnings(action="error"):
        model.predict(X[:200] + 50), model.predict(X[:200])


def test_single_frames_with_gaps_are_taught_further():
    rng, truth = np.random.default_rng(0), np.arange(300) // 25 % 3
    x = 8 * np.eye(3)[truth] + rng.normal(size=(300, 3))
    x[7, 0] = np.nan
    model = Segmenter(None).fit(x[truth < 2], few_labels(truth[truth < 2]))
    model.adapt(x[truth == 2], np.r_[2, 2, [-1] * 98])
    assert (model.predict(x) == truth).mean() > 0.97


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Segmenter(min_gap=1.5), "with its unit"),
        (lambda: Segmenter(background=-1), "name or number"),
        (lambda: Segmenter(event_length=5), "background="),
        (lambda: Segmenter(epoch="30s").fit(X), "no clock"),
        (lambda: Segmenter().fit(X, checked_until=5), "background="),
        (lambda: Segmenter().adapt(X), "call fit"),
        (lambda: Segmenter(None).fit(X[:50], TRUTH[:50]).adapt(X[:, :1]), "same columns"),
    ],
)
def test_a_mistake_names_the_mend(call, message):
    with pytest.raises(ValueError, match=message):
        call()
