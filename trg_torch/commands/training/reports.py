"""What a single run prints and draws once it has learnt. Its model takes the task's vectors."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from trg_torch.experiments.baselines import baselines, describe
from trg_torch.experiments.scoring import accuracy, score
from trg_torch.model import TRG
from trg_torch.report.dynamics_plots import plot_impulse_response
from trg_torch.report.result_plots import plot_confusion, plot_frames, plot_spectra
from trg_torch.report.tables import print_table
from trg_torch.tasks.task import Task

_RUNS_SHOWN, _FRAMES_SHOWN, _SPECTRA_SHOWN = 6, 16, 400


def report_benchmark(model: TRG, task: Task, output: Path, compare: bool) -> dict[str, Any]:
    """Score the model on a built-in dataset, beside the baselines if `compare` is set."""
    tests = task.held_out_vectors
    classes = model.predict(tests[0].frames).cpu()
    scores = {tests[0].key: accuracy(classes, tests[0]), **score(model, tests[1:])}
    others = baselines(model, task) if compare else []
    headings = {
        "method": "method",
        "features": "features",
        "epsilon": "epsilon",
        "num_nodes": "nodes",
    }
    print_table(
        [describe(model, task) | scores, *others],
        headings | {test.key: test.heading for test in tests},
    )
    plot_confusion(classes, tests[0].targets, task.class_names, output / "confusion_matrix.png")
    plot_inputs(model, task, output)
    return {**scores, "baselines": others}


def plot_inputs(model: TRG, task: Task, output: Path) -> None:
    plot_impulse_response(model.cell, output / "impulse_response.png")
    if task.layout["kind"] == "audio":
        plot_spectra(task[:_SPECTRA_SHOWN], output / "sample_frames.png")
    elif "frame_size" in task.layout:
        starts = np.unique(np.arange(_RUNS_SHOWN) * len(task) // _RUNS_SHOWN).tolist()
        runs = [(start, task[start : start + _FRAMES_SHOWN]) for start in starts]
        plot_frames(runs, output / "sample_frames.png")
