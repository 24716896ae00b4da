"""Scoring one model, models on a shared graph or 1-NN on a task's held-out data."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from trg_torch.model import TRG
from trg_torch.rules.base import DivergenceError
from trg_torch.shared_graph import SharedGraph
from trg_torch.tasks.task import HeldOut, Task

Scores = dict[str, float | None]  # by `HeldOut.key`; None where the model diverged

_DISTANCES_AT_A_TIME = 2**24


def accuracy(classes: Tensor, test: HeldOut) -> float:
    """The share that is right, or along a sequence of visits the Averaged Accuracy."""
    classes, targets = classes.cpu(), _in_order(test.targets, test)
    if test.visits is None:
        return float((classes == targets).double().mean())
    from trg_torch.metrics import AveragedAccuracy  # torchmetrics takes seconds to import

    return float(AveragedAccuracy(sync_on_compute=False)(classes, targets, test.visits))


def score(model: TRG, tests: Sequence[HeldOut]) -> Scores:
    """An online pass that diverges gets None and a warning, since the model is still of use."""
    scores: Scores = {}
    for test in tests:
        frames = _in_order(test.frames, test)
        try:
            class_scores = model.predict_sequence(frames) if test.online else model(frames)
            scores[test.key] = accuracy(model.classify(class_scores), test)
        except DivergenceError:
            warnings.warn(f"no {test.key}: {diverged(model)} on the test data", stacklevel=1)
            scores[test.key] = None
    return scores


def diverged(model: TRG) -> str:
    return f"rule {model.rule} needs a larger |lam| than {model.cell.lam:g}, as it diverged"


def fit_on_shared_graph(models: Sequence[TRG], labels: Sequence[Tensor], task: Task) -> SharedGraph:
    """Train fresh `models` on one graph, each with its own labels (T,), for the task's epochs.

    Models without features get the task's vectors, which it keeps for the next pass.
    """
    group = SharedGraph(models)
    for _ in range(task.epochs):
        for rows in task.chunks():
            frames = task.vectors(rows) if models[0].features is None else task[rows]
            group.partial_fit(frames, [model_labels[rows] for model_labels in labels])
    return group


def score_on_shared_graph(
    group: SharedGraph, task: Task, tests: Sequence[HeldOut] | None = None
) -> list[Scores]:
    """Each model's scores on `tests`, by default the task's own."""
    scores: list[Scores] = [{} for _ in group.models]
    for test in tests or task.held_out:
        bare = group.models[0].features is None
        frames = _in_order(task.test_vectors(test) if bare else test.frames, test)
        predicted = group.predict_sequence(frames) if test.online else group.predict(frames)
        for model_scores, classes in zip(scores, predicted, strict=True):
            model_scores[test.key] = None if classes is None else accuracy(classes, test)
    return scores


def score_nearest_label(
    task: Task, labels: Tensor, tests: Sequence[HeldOut] | None = None
) -> Scores:
    """1-NN on the labelled frames alone, with the task's features."""
    tests = tests or task.held_out
    frames, classes = task.examples(labels)
    if not len(classes):
        return {test.key: 0.0 for test in tests}
    examples = task.encode(frames)
    scores: Scores = {}
    for test in tests:
        nearest = nearest_examples(examples, task.test_vectors(test), 1)[:, 0].cpu()
        scores[test.key] = accuracy(_in_order(classes[nearest], test), test)
    return scores


def nearest_examples(examples: Tensor, queries: Tensor, k: int) -> Tensor:
    """(N, k): the rows of `examples` nearest to each query, nearest first; fewer if too few."""
    centre = examples.mean(0)  # products lose precision on offset data
    examples = examples - centre
    squares = examples.square().sum(1)
    blocks = (queries - centre).split(_DISTANCES_AT_A_TIME // len(squares) + 1)
    gaps = (torch.addmm(squares, block, examples.T, alpha=-2) for block in blocks)
    if k == 1 and examples.device.type == "cpu":  # where numpy's argmin is the faster
        return torch.cat([torch.from_numpy(gap.numpy().argmin(1)) for gap in gaps])[:, None]
    if k == 1:
        return torch.cat([gap.argmin(1, keepdim=True) for gap in gaps])
    return torch.cat([gap.topk(min(k, len(squares)), largest=False).indices for gap in gaps])


def _in_order(values: Tensor, test: HeldOut) -> Tensor:
    return values if test.visits is None else values[test.visits]
