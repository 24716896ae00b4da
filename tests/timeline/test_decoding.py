import itertools

import numpy as np
import pytest
import torch
from scipy.special import softmax
from scipy.stats import multivariate_normal

from trg_torch.timeline.decoding.borders import place_borders
from trg_torch.timeline.decoding.gaussians import Discriminant
from trg_torch.timeline.decoding.paths import follow, viterbi
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.signal import Signal, is_ordered


@pytest.mark.parametrize("seed", range(10))
def test_viterbi_finds_the_best_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    scores, cost, grid = rng.normal(size=(7, 3)), rng.uniform(0, 2), Grid(np.array([0, 4, 7]), 1)

    def total(path):
        changes = sum(path[t] != path[t - 1] for t in (1, 2, 3, 5, 6))
        return scores[range(7), path].sum() - cost * changes

    best = max(itertools.product(range(3), repeat=7), key=total)
    assert tuple(viterbi(scores, cost, grid)) == best


def test_following_ignores_a_blip_and_takes_up_a_change():
    scores = np.log([[0.9, 0.1]] * 10 + [[0.1, 0.9]] + [[0.9, 0.1]] * 5 + [[0.1, 0.9]] * 10)
    # The rival starts 4 behind and must lead by 2, at 2.2 a frame.
    assert follow(scores, 4.0, np.zeros(2), -1).tolist() == [0] * 18 + [1] * 8


def test_the_discriminant_gives_the_posteriors_of_gaussians_with_one_covariance():
    rng = np.random.default_rng(0)
    classes = rng.integers(0, 3, 600)
    points = rng.normal(size=(600, 4)) @ rng.normal(size=(4, 4)) + rng.normal(size=(3, 4))[classes]
    means = np.array([points[classes == own].mean(0) for own in range(3)])
    covariance = np.cov((points - means[classes]).T, bias=True) + 1e-3 * np.diag(points.var(0))
    logs = np.stack([multivariate_normal(mean, covariance).logpdf(points) for mean in means], 1)
    found = Discriminant.fit(points, np.eye(4)[classes], 0.0)(points)
    np.testing.assert_allclose(
        softmax(found, 1), np.pad(softmax(logs, 1), ((0, 0), (0, 1))), atol=2e-3
    )


@pytest.mark.parametrize("off", [-7, -1, 0, 5])
def test_a_border_moves_to_the_step_but_not_across_a_break(off):
    columns = np.random.default_rng(0).normal(0, 0.1, (300, 2)).astype(np.float32)
    columns[100:203] += 1
    signal = Signal(columns, np.array([0, 200, 300]), torch.device("cpu"))
    placed = place_borders(np.repeat([0, 1, 0], [100 + off, 100 - off, 100]), signal, 8)
    assert placed.tolist() == [0] * 100 + [1] * 100 + [0] * 100


@pytest.mark.parametrize("hop", [1, 2, 8])
def test_a_grid_interpolates_within_each_part(hop):
    bounds = np.array([0, 37, 38, 100])
    coarse, fine = Grid(bounds, hop), Grid(bounds, 1)
    assert np.array_equal(coarse.per_frame(np.arange(len(coarse))), coarse.cells_at(np.arange(100)))
    before, after, share = coarse.between(fine)
    assert np.array_equal(coarse.part[before], fine.part)
    assert np.array_equal(coarse.part[after], fine.part)
    centres = (coarse.starts + coarse.ends) / 2
    found = centres[before] * (1 - share) + centres[after] * share
    np.testing.assert_allclose(found[8:24], np.arange(8, 24) + 0.5)


@pytest.mark.parametrize("length", [300, 5000])
def test_order_is_seen_in_level_spread_or_vibration_and_not_once_shuffled(length):
    rng, t = np.random.default_rng(0), np.arange(length)
    noise, state = rng.normal(size=(length, 2)), (t // 50 % 2)[:, None]
    for rows in (noise + 2 * state, noise * (1 + 5 * state), noise + 2 * np.sin(2.1 * t)[:, None]):
        assert is_ordered(rows)
        assert not is_ordered(rng.permutation(rows))
