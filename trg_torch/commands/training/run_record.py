"""What a run's checkpoint and metrics.json say of the run, whichever command made it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from trg_torch.commands.terminal.flags import build
from trg_torch.commands.terminal.run_format import FORMAT
from trg_torch.commands.training.settings import Settings
from trg_torch.model import TRG
from trg_torch.storage import checkpoint
from trg_torch.tasks.options import ModelOptions
from trg_torch.tasks.task import Task
from trg_torch.timeline.segmenter import Segmenter


def resolved(settings: Settings, task: Task, model: TRG) -> Settings:
    """With the defaults that were taken. A bound fitted to the recording is no setting."""
    values = model.settings | {"max_nodes": settings.model.max_nodes}
    return replace(settings, data=task.options, model=build(ModelOptions, values))


def write_checkpoint(
    path: Path,
    learner: TRG | Segmenter,
    task: Task,
    settings: Settings,
    digest: str,
    fit_seconds: float,
) -> None:
    """The `learner` takes the task's vectors, and is saved with the task's features in front."""
    run = {
        "format": FORMAT,
        "settings": settings.values(),
        "digest": digest,
        "fit_seconds": fit_seconds,
        "total_frames": task.epochs * len(task),
        "class_names": task.class_names,
        "layout": task.layout,
    }
    model = learner if isinstance(learner, TRG) else learner.model
    model.features = task.features
    try:
        content = checkpoint.describe(model) if isinstance(learner, TRG) else learner.describe()
    finally:
        model.features = None
    checkpoint.write(content | {"run": run}, path)


def metrics_of(
    model: TRG, task: Task, fit_seconds: float, results: dict[str, Any]
) -> dict[str, Any]:
    numbers = {
        "test_accuracy": None,
        "num_frames": model.graph.num_frames,
        "num_nodes": model.graph.num_nodes,
        "fit_seconds": fit_seconds,
        "num_labels": int((task.labels >= 0).sum()),
        "epochs": task.epochs,
        "rule": model.rule,
        "features": task.feature_name,
        "epsilon": model.graph.epsilon,
    }
    return numbers | results | task.facts()
