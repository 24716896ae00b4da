import numpy as np
import pytest
import torch

from trg_datasets import MNISTWalk, _walk_sampler
from trg_datasets._walk_sampler import sample_walk


@pytest.fixture(scope="module")
def walk():
    return MNISTWalk("012_train", steps=8000)


def walk_over(points, steps, **options):
    return sample_walk(points, steps, rng=np.random.default_rng(0), **options)


@pytest.mark.parametrize("near", [2, 128])
def test_steps_follow_the_whole_gaussian(monkeypatch, near):
    monkeypatch.setattr(_walk_sampler, "_NEAR", near)
    points = torch.rand(7, 2, generator=torch.Generator().manual_seed(0))
    path = walk_over(points, 300_000, sigma=0.4, memory=1, jump=0)
    counts = np.zeros((7, 7, 7))
    np.add.at(counts, (path[:-2], path[1:-1], path[2:]), 1)
    gaussian = np.exp(-(torch.cdist(points, points).numpy() ** 2) / (2 * 0.4**2))
    allowed = 1 - np.eye(7)
    weights = gaussian * allowed * allowed[:, None, :]
    expected = weights / weights.sum(2, keepdims=True) * counts.sum(2, keepdims=True)
    assert (abs(counts - expected) <= 5 * np.sqrt(expected)).all()


def test_only_jumps_cross_a_gap_where_the_gaussian_underflows():
    points = 100 * torch.cat([torch.arange(10.0), 100 + torch.arange(10.0)])[:, None]
    path = walk_over(points, 40_000, sigma=0.1, memory=2, jump=0.05)
    assert np.diff(path < 10).mean() == pytest.approx(0.025, rel=0.15)


def test_recent_points_are_left_out():
    path = walk_over(torch.arange(30.0)[:, None], 2000, sigma=1, memory=5, jump=0)
    assert [bool((path[lag:] == path[:-lag]).any()) for lag in range(1, 8)] == [False] * 6 + [True]


# The training sequences take several seconds each, so one stands for them.
@pytest.mark.parametrize(
    "sequence", ["01_short_train", "01_short_test", "01_long_test", "012_test"]
)
def test_walks_on_full_mnist_are_near_the_papers_table(shared, sequence):
    ours, printed = (
        MNISTWalk(sequence, 0, shared / "data").statistics(),
        MNISTWalk.PRINTED[sequence],
    )
    assert ours.steps == printed.steps
    assert sum(ours.visited) == pytest.approx(sum(printed.visited), rel=0.15)
    assert ours.class_changes == pytest.approx(printed.class_changes, rel=0.15)


def test_frames_and_statistics_agree_with_a_plain_loop(walk):
    assert walk.points.shape == (900, 256)
    frames, targets = (torch.cat(parts) for parts in zip(*walk.chunks(999), strict=True))
    assert torch.equal(frames, walk.points[walk.indices])
    assert torch.equal(frames[17], walk[17][0])
    seen, changes, last = [set(), set(), set()], 0, int(targets[0])
    for index, label in zip(walk.indices.tolist(), targets.tolist(), strict=True):
        seen[label].add(index)
        changes, last = changes + (label != last), label
    assert walk.statistics() == (8000, tuple(map(len, seen)), changes)


def test_the_seed_fixes_the_walk(walk):
    assert torch.equal(MNISTWalk("012_train", 0, steps=8000).indices, walk.indices)
    assert not torch.equal(MNISTWalk("012_train", 1, steps=8000).indices, walk.indices)


@pytest.mark.parametrize("per_class", [1, 5])
def test_labelled_points_have_equal_hits_and_keep_their_label(walk, per_class):
    labels = walk.label_points(per_class, seed=2)
    chosen = walk.indices[labels >= 0].unique()
    assert walk.point_labels[chosen].bincount().tolist() == [per_class] * 3
    assert torch.equal(labels, torch.where(torch.isin(walk.indices, chosen), walk.targets, -1))
    assert len(labels[labels >= 0].bincount().unique()) == 1


def test_the_supervision_sweep_grows_to_all_labels(walk):
    before = torch.zeros(len(walk), dtype=torch.bool)
    for per_class in MNISTWalk.SUPERVISION_SWEEP:
        kept = walk.label_points(per_class, seed=0) >= 0
        assert kept[before].all()
        assert kept.all() == (per_class is None or per_class >= 300)
        before = kept


@pytest.mark.parametrize(
    "option", [{"sequence": "01"}, {"steps": 0}, {"sigma": 0}, {"jump": 2}, {"memory": -1}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        MNISTWalk(**option)
