from collections import defaultdict

import pytest
import torch

from trg_torch.metrics import AveragedAccuracy


def plain_loop(preds, target, points):
    visits = defaultdict(list)
    for guess, truth, point in zip(preds.tolist(), target.tolist(), points.tolist(), strict=True):
        if truth >= 0:
            visits[point].append(guess == truth)
    return sum(sum(hits) / len(hits) for hits in visits.values()) / len(visits)


@pytest.mark.parametrize("size", [1, 7, 500])
def test_equals_a_plain_loop_however_the_sequence_is_cut(size):
    generator = torch.Generator().manual_seed(0)
    preds, target = torch.randint(-1, 3, (2, 500), generator=generator)
    points = torch.randint(-5, 30, (500,), generator=generator) ** 3 * 10**9
    metric = AveragedAccuracy()
    for parts in zip(preds.split(size), target.split(size), points.split(size), strict=True):
        metric.update(*parts)
    assert metric.compute().item() == pytest.approx(plain_loop(preds, target, points))


def test_reset_forgets_and_scores_are_refused():
    metric, ones = AveragedAccuracy(), torch.ones(4, dtype=torch.int64)
    assert metric(ones, 0 * ones, ones) == 0
    metric.reset()
    metric.update(ones, ones, ones)
    assert metric.compute() == 1
    with pytest.raises(ValueError, match=r"\(4, 2\).*classify"):
        metric.update(torch.rand(4, 2), ones, ones)
