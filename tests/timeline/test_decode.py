import itertools

import numpy as np
import pytest

from trg_torch.timeline.decode import Chain, labelled_segments
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.labelling import Labelling


def random_chain(rng):
    successors = rng.random((3, 3)) * (1 - np.eye(3))
    return Chain(
        rng.uniform(2, 9, 3), successors / successors.sum(1, keepdims=True), rng.uniform(1, 2)
    )


def by_enumeration(chain, scores):
    """The posteriors, as a sum over every path."""
    totals = np.zeros(scores.shape)
    for path in itertools.product(range(3), repeat=len(scores)):
        weight = np.exp(scores[range(len(path)), path].sum() / chain.tempering)
        for before, after in itertools.pairwise(path):
            leaving = 1 / chain.durations[before]
            weight *= 1 - leaving if before == after else leaving * chain.successors[before, after]
        totals[range(len(path)), path] += weight
    return totals / totals.sum(1, keepdims=True)


@pytest.mark.parametrize("seed", range(5))
def test_posteriors_are_the_sum_over_all_paths_of_each_part(seed):
    rng = np.random.default_rng(seed)
    chain, scores = random_chain(rng), rng.normal(size=(9, 3))
    expected = np.vstack([by_enumeration(chain, part) for part in np.split(scores, [5])])
    posteriors = chain.posteriors(scores, Grid(np.array([0, 5, 9]), 1))
    np.testing.assert_allclose(posteriors, expected, atol=1e-6)


def test_following_gives_the_posterior_of_the_last_step_so_far():
    rng = np.random.default_rng(0)
    chain, scores = random_chain(rng), rng.normal(size=(6, 3))
    expected = [by_enumeration(chain, scores[:end])[-1] for end in range(1, 7)]
    np.testing.assert_allclose(chain.follow(scores[1:], expected[0]), expected[1:], atol=1e-6)


def test_each_class_gets_its_duration_and_its_successors():
    truth = np.tile(np.repeat([0, 1, 2], [200, 5, 30]), 40)
    scores = 3 * np.eye(3)[truth] + np.random.default_rng(0).normal(size=(len(truth), 3))
    chain, posteriors = Chain.first_guess(3, 2).fit(scores, Grid(np.array([0, len(truth)]), 1))
    np.testing.assert_allclose(chain.durations, [200, 5, 30], rtol=0.15)
    assert (chain.successors[[0, 1, 2], [1, 2, 0]] > 0.9).all()
    assert (posteriors.argmax(1) == truth).mean() > 0.99


def test_only_segments_that_are_labelled_from_border_to_border_tell_a_length():
    labels = np.repeat([0, 1, 0, 1, 0, -1, 1, -1], [9, 4, 20, 8, 7, 5, 30, 5])
    assert labelled_segments(labels, Grid(np.array([0, len(labels)]), 2)) == [3]


def test_a_border_falls_inside_a_step_where_the_posteriors_cross():
    second = np.array([0, 0, 0.4, 1, 1])  # from 0.4 at frame 20 to 1 at frame 28
    grid = Grid(np.array([0, 40]), 8)
    labelling = Labelling.from_posteriors(np.c_[1 - second, second], grid, np.array([3, 7]))
    assert labelling.classes.tolist() == [3] * 21 + [7] * 19
    assert labelling.confidence[21] == pytest.approx(0.4 + 0.6 * 1.5 / 8)
