"""What a trained model is set beside: the other rules and 1-NN, on the same frames and labels."""

from __future__ import annotations

import warnings

from trg_torch.experiments.result_tables import ResultRow
from trg_torch.experiments.scoring import diverged, fit_on_shared_graph, score, score_nearest_label
from trg_torch.model import TRG
from trg_torch.shared_graph import GRAPH_SETTINGS
from trg_torch.tasks.digits import VideoTask
from trg_torch.tasks.task import Task


def describe(model: TRG, task: Task) -> ResultRow:
    return {
        "method": model.rule,
        "features": task.feature_name,
        "epsilon": model.graph.epsilon,
        "num_nodes": model.graph.num_nodes,
    }


def baselines(model: TRG, task: Task) -> list[ResultRow]:
    """The other rules get the graph settings of `model`, and otherwise their own defaults."""
    graph = {name: model.settings[name] for name in GRAPH_SETTINGS}
    rules = [rule for rule in ("diffusion", task.paper_rule) if rule != model.rule]
    rows = [_train(task.build_model(rule=rule, features=None, **graph), task) for rule in rules]
    nearest = score_nearest_label(task, task.labels)
    rows.append({"method": "1-NN", "features": task.feature_name, **nearest})
    if isinstance(task, VideoTask) and task.options.features != "pixels":
        plain = task.with_features("pixels")  # the paper's own setting
        rows.append(_train(plain.build_model(rule="paper", features=None), plain))
    return rows


def _train(model: TRG, task: Task) -> ResultRow:
    if fit_on_shared_graph([model], [task.labels], task).diverged:
        warnings.warn(f"a baseline has no scores: {diverged(model)}", stacklevel=1)
        unscored = dict.fromkeys(test.key for test in task.held_out)
        return {"method": model.rule, "features": task.feature_name, **unscored}
    return describe(model, task) | score(model, task.held_out_vectors)
