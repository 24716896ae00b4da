"""For each stage, a recording that is labelled well with it and badly without it."""

from unittest.mock import patch

import numpy as np
import pytest
from recordings import activities, count_runs, few_labels, frame_f1, pulses

from trg_torch import Segmenter
from trg_torch.timeline import tuning


def with_and_without(x, labels, **numbers):
    model = Segmenter().fit(x, labels)
    shipped = model.predict()
    with patch.multiple(tuning, **numbers):
        model.remove_labels([])
        return shipped, model.predict()


def assert_gain(x, labels, truth, least=0.9, by=0.05, **numbers):
    shipped, reduced = with_and_without(x, labels, **numbers)
    assert frame_f1(shipped, truth) > max(least, frame_f1(reduced, truth) + by)


def first(truth, count):
    return np.where(np.arange(len(truth)) < count, truth, -1)


def test_diffusion_follows_a_class_far_from_its_labels():
    truth, labels = np.arange(2400) // 600 % 2, np.full(2400, -1)
    along = 0.75 * np.pi * (1 - np.cos(np.arange(2400) * np.pi / 150))  # to and fro on a spiral
    angle = along + np.pi * truth
    x = (1 + along[:, None]) * np.c_[np.cos(angle), np.sin(angle)]
    labels[[300, 900]] = 0, 1  # where its two arms begin
    x += np.random.default_rng(0).normal(0, 0.05, x.shape)
    assert_gain(x, labels, truth, EXPONENTS=(0, 0.9, 0.3))


def test_the_forest_finds_one_telling_column_among_many():
    rng = np.random.default_rng(0)
    truth, x = rng.integers(0, 2, 700), rng.normal(size=(700, 24))
    x[:, 0] = rng.choice([-1.5, 1.5], 700) * truth + rng.normal(0, 0.05, 700)
    x, truth = x.repeat(5, 0), truth.repeat(5)
    assert_gain(x, first(truth, 1750), truth, 0.83, 0.03, EXPONENTS=(0.9, 0, 0.3))


def test_the_ridge_finds_a_slight_difference_in_many_columns():
    rng = np.random.default_rng(0)
    truth, drift = rng.integers(0, 2, 500).repeat(4), rng.normal(size=(2000, 3)).cumsum(0) / 20
    x = drift @ rng.normal(size=(3, 40)) + rng.normal(0, 0.5, (2000, 40))
    x += truth[:, None] * rng.choice([-0.25, 0.25], 40)
    assert_gain(x, first(truth, 400), truth, 0.85, EXPONENTS=(0.6, 0.6, 0))


def test_held_out_labels_choose_the_time_scale():
    rng = np.random.default_rng(0)
    truth, posture = rng.integers(0, 2, 600).repeat(4), np.arange(2400) // 200 % 3
    x = np.c_[truth, np.eye(3)[posture]] + rng.normal(0, 0.15, (2400, 4))
    assert_gain(x, few_labels(truth, 12), truth, MARGIN_WEIGHT=0, EXPONENT_PRIOR=1e6)


def test_an_offset_brings_back_a_class_of_which_the_labels_show_little():
    rng, truth = np.random.default_rng(1), (np.arange(6000) // 10 % 12 == 3).astype(int)
    x = rng.normal(size=(600, 8)).repeat(10, 0) + 1.2 * truth[:, None]
    x += rng.normal(0, 0.3, x.shape)
    shipped, reduced = with_and_without(x, first(truth, 2000), OFFSET_PRIOR=1e6)
    assert count_runs(truth) >= count_runs(shipped) > count_runs(reduced) + 4
    assert frame_f1(shipped, truth) > frame_f1(reduced, truth)


def test_the_prior_chooses_it_where_no_label_can_be_held_out():
    truth = np.arange(4000) // 20 % 4
    x = 2 * np.eye(4)[truth] + np.random.default_rng(0).normal(0, 0.7, (4000, 4))
    assert_gain(x, few_labels(truth, 1), truth, STRUCTURE_WEIGHT=0)


def test_self_training_learns_from_the_frames_without_a_label():
    truth = np.arange(3000) // 10 % 6
    x = 2 * np.eye(6)[truth] + np.random.default_rng(0).normal(0, 0.8, (3000, 6))
    assert_gain(x, few_labels(truth), truth, by=0.02, SELF_TRAINING=(0, 0, 0), TEACHER=1)


def test_clear_levels_return_short_pauses_to_the_class_of_the_long_ones():
    song = np.repeat([1, 0, 2, 0, 3, 0, 3, 0], [9, 3, 9, 3, 9, 3, 9, 60])
    truth, labels = np.tile(song, 14), np.full(14 * len(song), -1)
    x = 2 * np.eye(4)[truth][:, 1:] + np.random.default_rng(0).normal(0, 0.2, (len(truth), 3))
    for start in (0, 525):  # the pauses are labelled only where they are long
        labels[start + np.array([4, 16, 28, 70])] = 1, 2, 3, 0
    shipped, reduced = with_and_without(x, labels, USUAL_ERROR=1e-9)
    assert (shipped == truth).mean() > 0.97
    assert count_runs(shipped) == count_runs(truth) > count_runs(reduced)


def test_tempering_keeps_long_noisy_states_whole():
    truth = np.arange(6000) // 1000 % 2
    drift = np.convolve(np.random.default_rng(0).normal(size=6000), np.hanning(40), "same") / 4
    x = (1.5 * truth + drift)[:, None]
    shipped, reduced = with_and_without(x, few_labels(truth, 8), TEMPERING=0)
    assert count_runs(shipped) == 6 < count_runs(reduced)


def test_a_dragged_span_ends_its_class_where_the_signal_is_unclear():
    truth = np.tile(np.repeat([0, 1, 0], 50), 20)
    x = np.convolve(truth, np.hanning(40) / 19.5, "same")
    x += np.random.default_rng(0).normal(0, 0.5, 3000)
    labels = np.where(truth | (np.arange(3000) % 150 == 3), truth, -1)
    assert_gain(x[:, None], labels, truth, 0.8, 0.004, SPAN_END=0)


def test_a_span_inside_a_long_segment_does_not_cut_it():
    x, truth = activities(0)
    labels = np.where((np.arange(2400) % 300 // 100 == 1) & (np.arange(2400) < 1800), truth, -1)
    predicted = Segmenter().fit(x, labels).predict()
    assert count_runs(predicted) == 8
    assert (predicted == truth).mean() > 0.97


def test_short_events_are_found_here_and_in_another_recording_and_more_labels_help():
    (x, truth), (other, other_truth) = pulses(0), pulses(1)
    model, scores = Segmenter().fit(x), []
    model.add_class(), model.add_class()
    for labels in (few_labels(truth, 2), first(truth, len(x) // 3)):
        for label in (0, 1):
            model.add_labels(np.flatnonzero(labels == label), label)
        scores.append(frame_f1(model.predict(), truth))
    assert scores[0] < scores[1] > 0.93
    assert count_runs(model.predict()) == count_runs(truth)
    assert count_runs(model.predict(other)) == count_runs(other_truth)
    assert model.agreement.f1 == pytest.approx([1, 2 * scores[1] - 1], abs=0.1)


def test_a_rare_class_beside_two_common_ones_keeps_its_share():
    rng = np.random.default_rng(0)
    truth = np.tile(np.repeat([0, 1, 2], [90, 100, 10]), 15)
    x = np.array([[0, 0], [3, 0], [2, 1.2]])[truth] + rng.normal(0, 0.7, (len(truth), 2))
    predicted = Segmenter().fit(x, few_labels(truth, 5)).predict()
    assert np.mean(predicted == 2) == pytest.approx(0.05, abs=0.015)
    assert frame_f1(predicted, truth) > 0.9


def test_events_that_are_a_ten_thousandth_of_a_long_recording_are_found(monkeypatch):
    monkeypatch.setattr(tuning, "NODES", 256)  # so that no event gets a node
    x, truth = pulses(0, length=150_000, events=6, size=15)
    labels = first(truth, len(x) // 3)
    predicted = Segmenter().fit(x, labels).predict()
    assert count_runs(predicted) == count_runs(truth)
    assert frame_f1(predicted, truth) > 0.8


def test_the_agreement_knows_when_a_class_is_not_found():
    x, truth = pulses(0)
    labels = first(truth, 3000)  # of events that the signal will not show
    x = np.random.default_rng(0).normal(size=x.shape) + np.sin(np.arange(len(x)))[:, None]
    agreement = Segmenter().fit(x, labels).agreement
    assert agreement.f1[0] > 0.8
    assert agreement.f1[1] < 0.2
    assert agreement.balanced_accuracy < 0.62
