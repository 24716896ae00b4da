"""What a single run prints and draws once it has learnt. Its model takes the task's vectors."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trg_torch.commands.labelling import label_frames
from trg_torch.experiments.baselines import baselines, describe
from trg_torch.experiments.scoring import accuracy, score
from trg_torch.model import TRG
from trg_torch.report.dynamics_plots import plot_impulse_response
from trg_torch.report.predictions import write_label_next, write_predictions
from trg_torch.report.result_plots import plot_confusion, plot_frames, plot_spectra
from trg_torch.report.tables import print_table
from trg_torch.report.timeline import plot_timeline
from trg_torch.tasks.recording import RecordingTask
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
    _plot_inputs(model, task, output)
    return {**scores, "baselines": others}


def report_recording(
    model: TRG, task: RecordingTask, output: Path, suggest: int, progress: bool | None
) -> dict[str, Any]:
    """Label every frame of a user's recording, and say which to label next."""
    names, recording = task.class_names, task.recording
    places: dict[str, Any] = {"times": recording.times, "time_name": recording.time_name}
    chunks = map(task.vectors, task.chunks())
    classes, sureness = label_frames(model, chunks, len(task), progress=progress)
    positions = _suggestions(model, task, suggest)
    write_predictions(output / "predictions.csv", [(classes, sureness)], names, **places)
    write_label_next(output / "label_next.csv", positions, **places)
    plot_timeline(
        output / "timeline.png",
        classes,
        sureness,
        names,
        labels=task.labels,
        suggestions=positions,
        **places,
    )
    _plot_inputs(model, task, output)

    given, found = (
        torch.bincount(own + 1, minlength=len(names) + 1).tolist() for own in (task.labels, classes)
    )
    rows = [
        {"class": name, "labelled": labels, "predicted": frames}
        for name, labels, frames in zip(names, given[1:], found[1:], strict=True)
    ]
    if not any(given[1:]):
        print("No frame has a label yet, so none gets a class.")
    elif len(rows) <= 30:
        print_table(rows)
    if len(names) == 1:
        print("There is only one class. Label frames of another to tell them apart.")
    if positions:
        print(
            f"label_next.csv lists {len(positions)} positions worth labelling. Fill them in, and "
            "train again with it as a further --label-file."
        )
    return {"classes": rows, "frames_without_class": found[0]}


def _suggestions(model: TRG, task: Task, count: int) -> list[int]:
    """Positions in the file. The model counts on through later epochs."""
    positions: Tensor = model.suggest_labels(count * task.epochs).cpu() % len(task)
    return list(dict.fromkeys(positions[task.labels[positions] < 0].tolist()))[:count]


def _plot_inputs(model: TRG, task: Task, output: Path) -> None:
    plot_impulse_response(model.cell, output / "impulse_response.png")
    if task.layout["kind"] == "audio":
        plot_spectra(task[:_SPECTRA_SHOWN], output / "sample_frames.png")
    elif "frame_size" in task.layout:
        starts = np.unique(np.arange(_RUNS_SHOWN) * len(task) // _RUNS_SHOWN).tolist()
        runs = [(start, task[start : start + _FRAMES_SHOWN]) for start in starts]
        plot_frames(runs, output / "sample_frames.png")
