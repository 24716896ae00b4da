import numpy as np
import pytest
from recordings import activities, few_labels
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn.tree import ExtraTreeRegressor

from trg_torch import Segmenter
from trg_torch.timeline import tuning, weigh
from trg_torch.timeline.score.forest import Forest
from trg_torch.timeline.score.interface import Examples
from trg_torch.timeline.score.linear import Gaussians, Ridge

X, TRUTH = activities(0, 900, 100)
STEPS = np.arange(len(X))
GIVEN = np.flatnonzero(few_labels(TRUTH, 5) >= 0)
EXAMPLES = Examples.of(GIVEN, TRUTH[GIVEN])


@pytest.fixture(scope="module")
def survey():
    return Segmenter().fit(X)._recording.survey


def test_diffusion_solves_the_whole_graphs_system(survey):
    graph = survey.graphs[5]
    start, other, weight, degree = graph.adjacency
    system = np.diag((1 + tuning.LEAK) * degree)
    np.subtract.at(system, (np.repeat(np.arange(len(degree)), np.diff(start)), other), weight)
    # The constant field is free: it takes no part of the leak.
    system -= tuning.LEAK * np.outer(degree, degree) / degree.sum()
    pull = (
        np.bincount(graph.path[GIVEN], minlength=len(degree)) / tuning.LABEL_NOISE / graph._variance
    )
    sources = np.zeros((len(degree), 3))
    sources[graph.path[GIVEN]] = np.eye(3)[TRUTH[GIVEN]] - 1 / 3
    values = np.linalg.solve(system + np.diag(pull), pull[:, None] * sources)
    values -= 3 / len(GIVEN) * degree @ values / degree.sum()
    logits = values / np.abs(values).max(1, keepdims=True) / tuning.DIFFUSION_TEMPERATURE
    shares = graph.fit(EXAMPLES)(survey.description, STEPS)
    np.testing.assert_allclose(shares, softmax(logits, 1)[graph.path], atol=0.02)


def test_the_forests_arrays_give_what_scikit_learn_predicts(survey):
    features = survey.description.gather(STEPS)
    grower = ExtraTreeRegressor(max_features="sqrt", random_state=np.random.RandomState(0))
    given = features[GIVEN], EXAMPLES.targets, EXAMPLES.weights
    expected = np.mean([grower.fit(*given).predict(features) for _ in range(7)], 0)
    shares = Forest.fit(survey.description, EXAMPLES, 7)(survey.description, STEPS)
    np.testing.assert_allclose(shares, expected, atol=1e-6)


def test_the_ridge_is_the_closed_form_on_all_scales(survey):
    features = survey.description.gather(STEPS).astype(np.float64)
    features -= features[GIVEN].mean(0)
    kernel = features @ features[GIVEN].T
    penalty = tuning.RIDGE_PENALTY * len(GIVEN) * np.eye(len(GIVEN))
    logits = kernel @ np.linalg.solve(kernel[GIVEN] + penalty, EXAMPLES.targets - 1 / 3)
    scorer, expected = (
        Ridge.fit(survey.description, EXAMPLES),
        softmax(tuning.RIDGE_SHARPNESS * logits, 1),
    )
    for steps in (STEPS, STEPS[::50]):
        np.testing.assert_allclose(scorer(survey.description, steps), expected[steps], atol=1e-3)


def test_the_gaussians_are_those_of_each_class_along_their_directions(survey, monkeypatch):
    monkeypatch.setattr(tuning, "POOLED_COVARIANCE", 0)
    priors, description = np.array([1, 0.5, 0.3]), survey.description
    scorer = Gaussians.fit(description, survey.views[:2], Examples.of(STEPS, TRUTH), priors)
    points = scorer.directions(description, STEPS)
    members = (points[label == TRUTH] for label in range(3))
    logs = [multivariate_normal(rows.mean(0), np.cov(rows.T)).logpdf(points) for rows in members]
    expected = softmax(np.array(logs).T + np.log(priors), 1) + tuning.GAUSSIAN_FLOOR
    np.testing.assert_allclose(scorer(description, STEPS), expected, atol=0.08)


def test_thinning_keeps_a_rare_class_whole_and_every_class_alike():
    classes = np.repeat([0, 1, 2], [9000, 900, 4])
    thinned = Examples.of(np.arange(len(classes)), classes).thinned(600)
    assert np.bincount(thinned.classes).tolist() == [200, 200, 4]
    np.testing.assert_allclose(np.bincount(thinned.classes, thinned.weights), 1 / 3)


@pytest.mark.parametrize("good", range(3))
def test_held_out_labels_raise_the_exponent_of_the_scorer_that_knows_them(good):
    rng = np.random.default_rng(0)
    classes, logits = rng.integers(0, 3, 200), 2 * rng.normal(size=(3, 200, 3))
    logits[good] = logits[good] / 2 + 2 * np.eye(3)[classes]
    for spans, least, most in ((0.01, 0.99, 1.01), (40, 1.5, 8)):
        held_out = Examples(np.arange(200), classes, np.full(200, spans / 200))
        change = weigh.exponents(softmax(logits, 2), held_out) / tuning.EXPONENTS
        assert least < change[good] < most
