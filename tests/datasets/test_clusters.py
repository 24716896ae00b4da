from itertools import islice

import numpy as np
import pytest
import torch

from trg_datasets import DriftingClusters, choose_labels


def nearest_label_accuracy(stream, count, seed):
    kept = choose_labels(stream.targets, count, seed=seed) >= 0
    points, classes = stream.test(500)
    nearest = torch.cdist(points, stream.frames[kept]).argmin(1)
    return (stream.targets[kept][nearest] == classes).float().mean()


@pytest.mark.parametrize("dim", [3, 100])
def test_few_labels_are_neither_enough_nor_useless(dim):
    streams = [DriftingClusters(dim, seed) for seed in range(4)]
    for per_class in (1, 3):
        scores = [nearest_label_accuracy(s, 5 * per_class, n) for s in streams for n in range(5)]
        assert 0.55 < np.mean(scores) < 0.92
    assert nearest_label_accuracy(streams[0], 2000, 0) > 0.97


def test_the_endless_stream_continues_the_finite_one():
    short, long = DriftingClusters(4, 1, num_frames=100), DriftingClusters(4, 1, num_frames=700)
    assert [len(frames) for frames, _ in short.chunks(70)] == [70, 30]
    frames, targets = zip(*islice(short.chunks(7, endless=True), 100), strict=True)
    assert torch.equal(torch.cat(frames), long.frames)
    assert torch.equal(torch.cat(targets), long.targets)
    assert not torch.equal(DriftingClusters(4, 2, num_frames=100).frames, short.frames)


def test_frames_move_little_inside_runs_and_far_over_time():
    stream = DriftingClusters(10)
    steps, cuts = stream.frames.diff(dim=0).norm(dim=1), stream.targets.diff() != 0
    assert steps[cuts].median() > 5 * steps[~cuts].median()
    assert cuts.float().mean() == pytest.approx(0.8 / 40, rel=0.15)
    still = DriftingClusters(10, drift=0)
    variances = [s.frames[s.targets == 0].var(0).sum() for s in (still, stream)]
    assert variances[0] == pytest.approx(10 * 0.17**2 + 0.1**2, rel=0.1)
    assert variances[1] - variances[0] == pytest.approx(1.15**2 / 2, rel=0.2)


def test_imbalance_reaches_the_stream_and_the_held_out_points():
    stream = DriftingClusters(2, num_classes=3, imbalance=9, run_length=5)
    for classes in (stream.targets, stream.test()[1], stream.validation()[1]):
        shares = (classes.bincount() / len(classes)).tolist()
        assert shares == pytest.approx([9 / 13, 3 / 13, 1 / 13], abs=0.03)
    assert not torch.equal(stream.test()[0], stream.validation()[0])


@pytest.mark.parametrize("option", [{"dim": 1}, {"noise": float("nan")}, {"imbalance": 0}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        DriftingClusters(**{"dim": 3, **option})
