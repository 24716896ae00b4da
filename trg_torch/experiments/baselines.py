"""What a trained model is set beside: the other rules and 1-NN, on the same frames and labels."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

from trg_torch.experiments.digit_tasks import VideoTask
from trg_torch.experiments.scoring import fit_lockstep, score_lockstep, score_nearest_label
from trg_torch.experiments.task import Task
from trg_torch.features.images import Pixels
from trg_torch.model import TRG

Row = dict[str, Any]


def describe(model: TRG, task: Task) -> Row:
    return {
        "method": model.rule,
        "features": task.feature_name,
        "epsilon": model.graph.epsilon,
        "num_nodes": model.graph.num_nodes,
    }


def baselines(model: TRG, task: Task) -> list[Row]:
    """The other rules get the graph settings of `model`, and otherwise their own defaults."""
    graph = {
        name: model.settings[name] for name in ("epsilon", "sigma", "max_nodes", "adaptive_radius")
    }
    others = [
        task.build_model(rule=rule, **graph)
        for rule in ("diffusion", "paper")
        if rule != model.rule
    ]
    rows = _train(others, task)
    rows.append(
        {"method": "1-NN", "features": task.feature_name, **score_nearest_label(task, task.labels)}
    )
    if isinstance(task, VideoTask) and task.options.features != "pixels":
        # The paper's own setting. A copy shares the rendered frames.
        plain = copy(task)
        plain.options, plain.features = replace(task.options, features="pixels"), Pixels()
        rows += _train([plain.build_model(rule="paper")], plain)
    return rows


def _train(models: list[TRG], task: Task) -> list[Row]:
    group = fit_lockstep(models, [task.labels] * len(models), task)
    scores = score_lockstep(group, task)
    return [describe(model, task) | own for model, own in zip(models, scores, strict=True)]
