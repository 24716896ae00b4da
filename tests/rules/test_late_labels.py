"""Labels that come late or are taken back, and classes that are added, for every rule."""

import copy

import numpy as np
import pytest
import torch
from plain import RULES, same_state, scenes

from trg_torch import TRG

X, Y, TRUTH = scenes(0, 900)
UNSEEN = np.full(900, -1)


def fitted(rule, y, classes=3, **options):
    model = TRG(classes, rule, **{"epsilon": 0.6, **options})
    model.partial_fit(X, y)
    return model


@pytest.fixture(params=RULES)
def rule(request):
    return request.param


def test_late_labels_give_the_scores_of_timely_ones():
    at_nodes = np.isin(np.arange(900), fitted("diffusion", UNSEEN).graph.view().first_frame)
    y = np.where(at_nodes, Y, -1)
    timely, late = fitted("diffusion", y), fitted("diffusion", UNSEEN)
    late.predict(X)
    late.add_labels(X, y)
    assert torch.equal(late.decision_function(X), timely.decision_function(X))


def test_late_labels_for_any_frames_give_nearly_the_timely_classes():
    timely, late = fitted("diffusion", Y), fitted("diffusion", UNSEEN)
    late.add_labels(X[Y >= 0], Y[Y >= 0])
    assert (late.predict(X) == timely.predict(X)).double().mean() > 0.99
    assert (late.classify(late.partial_fit(X[:200])).numpy() == TRUTH[:200]).mean() > 0.95


def test_a_late_label_counts_at_once_and_moves_no_stream(rule):
    model = fitted(rule, UNSEEN)
    graph, state = copy.deepcopy(model.graph), model.state
    model.add_labels(X[[5, 400]], [2, 1])
    assert model.predict(X[[5, 400]]).tolist() == [2, 1]
    assert model.label_counts.sum(0).tolist() == [0, 1, 1]
    assert same_state(model.graph, graph)
    assert torch.equal(model.state, state)


def test_taking_a_label_back_restores_the_scores():
    model = fitted("diffusion", Y)
    before, wrong = model.decision_function(X), (TRUTH[[7, 300]] + 1) % 3
    model.add_labels(X[[7, 300]], wrong)
    assert not torch.equal(model.decision_function(X), before)
    model.remove_labels(X[[7, 300]], wrong)
    assert torch.equal(model.decision_function(X), before)


@pytest.mark.parametrize("y", [Y, TRUTH], ids=["few", "all"])
def test_timely_labels_can_all_be_taken_back(rule, y):
    model = fitted(rule, y, epsilon=1.0)
    model.remove_labels(X, y)
    assert not model.label_counts.any()
    assert (model.predict(X) == -1).all()
    assert not model.partial_fit(X[:50]).any()
    model.partial_fit(X[:50], TRUTH[:50])
    assert model.predict(X[:50]).eq(torch.tensor(TRUTH[:50])).double().mean() > 0.8


def test_a_label_is_found_after_its_node_has_merged(rule):
    model = fitted(rule, Y, epsilon=0.3, max_nodes=200)
    model.remove_labels(X, Y)
    assert not model.label_counts.any()


def test_a_label_that_was_never_given_is_named_and_changes_nothing(rule):
    model = fitted(rule, UNSEEN)
    model.add_labels(X[[5, 400]], [2, 1])
    before = model.state_dict()
    for rows, y in ([5, 400], [2, 0]), ([400, 400], [1, 1]), ([5, 700], [-1, 2]):
        with pytest.raises(ValueError, match=rf"no label {y[1]} to take back at row"):
            model.remove_labels(X[rows], y)
    assert same_state(model, before)


def test_bad_calls_are_named(rule):
    with pytest.raises(ValueError, match="partial_fit first"):
        TRG(3, rule).add_labels(X[:1], [0])
    with pytest.raises(ValueError, match="no label 0"):
        TRG(3, rule).remove_labels(X[:1], [0])
    with pytest.raises(ValueError, match=r"add_class\(\)"):
        fitted(rule, Y).add_labels(X[:1], [3])
    with pytest.raises(ValueError, match="4,096"):
        TRG(4096, rule).add_class()


@pytest.mark.parametrize(
    ("inner", "call"),
    [
        ("count_labels", lambda model: model.add_labels(X[:9], TRUTH[:9])),
        ("count_labels", lambda model: model.remove_labels(X, Y)),
        ("add_class", lambda model: model.add_class()),
    ],
)
def test_an_interrupt_changes_nothing(rule, inner, call, monkeypatch):
    model = fitted(rule, Y)
    before, work = model.state_dict(), getattr(type(model.learnt), inner)

    def interrupted(*arguments):
        work(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(type(model.learnt), inner, interrupted)
    with pytest.raises(KeyboardInterrupt):
        call(model)
    assert same_state(model, before)
    assert model.num_classes == 3


def test_an_added_class_is_like_one_reserved_from_the_start(rule, tmp_path):
    y = np.where(Y == 2, -1, Y)
    reserved, grown = fitted(rule, y), fitted(rule, y, classes=2)
    grown.predict(X)
    assert grown.add_class() == 2
    assert torch.equal(grown(X), reserved(X))
    for model in (reserved, grown):
        model.add_labels(X[TRUTH == 2][:2], [2, 2])
    grown.save(tmp_path / "model.ckpt")
    grown = TRG.load(tmp_path / "model.ckpt")
    assert grown.settings == reserved.settings
    assert torch.equal(grown.partial_fit(X, Y), reserved.partial_fit(X, Y))
    assert same_state(grown, reserved)
