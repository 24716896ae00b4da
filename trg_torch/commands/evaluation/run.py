"""Scoring a checkpoint on its built-in dataset, and labelling new data with it."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from trg_torch.commands.devices import device_type, mention_idle_gpu
from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.commands.labelling import label_frames
from trg_torch.commands.terminal.flags import build
from trg_torch.features.images import Pixels
from trg_torch.model import TRG
from trg_torch.readers import ReadOptions, open_recording
from trg_torch.readers.recording import Layout, Recording
from trg_torch.report.predictions import write_predictions
from trg_torch.report.tables import print_table
from trg_torch.storage import checkpoint
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.task import frames_per_chunk


def evaluate(options: EvaluateOptions, reading: ReadOptions) -> None:
    device = device_type(options.accelerator)
    path = Path(str(options.checkpoint)).expanduser()
    path = path / "model.ckpt" if path.is_dir() else path
    content = checkpoint.read(path)
    model, run = checkpoint.rebuild(TRG, content, path).to(device), content.get("run", {})
    if not model.graph.num_frames:
        raise ValueError(f"the model in {path} has seen no frames. Train it first.")
    if model.graph.num_frames < run.get("total_frames", 0):
        warnings.warn(
            f"{path} is from an unfinished run, at frame {model.graph.num_frames:,} of "
            f"{run['total_frames']:,}; finish it with --resume",
            stacklevel=1,
        )
    mention_idle_gpu(options.accelerator)
    if options.data is not None:
        _label_new_data(model, run, options, reading)
    elif "dataset" in run.get("settings", {}):
        _score_built_in(model, run, options.data_dir)
    else:
        raise ValueError(
            f"{path} was not trained on a built-in dataset, so it has no test data. "
            "Give --data FILE, and --predictions OUT.csv to label it."
        )


def _score_built_in(model: TRG, run: dict[str, Any], data_dir: str | None) -> None:
    from trg_torch.experiments.baselines import describe
    from trg_torch.experiments.scoring import score
    from trg_torch.tasks.catalogue import open_task

    data = build(DataOptions, run["settings"])
    if data_dir is not None:
        data.data_dir = os.path.expanduser(data_dir)
    elif data.data_dir is not None and not os.path.isdir(data.data_dir):
        if data.dataset == "vowels":
            raise FileNotFoundError(f"{data.data_dir} is gone. Give its new place as --data-dir.")
        print(f"{data.data_dir} is gone, so the test digits are the bundled ones.")
        data.data_dir = None
    task = open_task(data, build(ReadOptions, run["settings"]))
    if task.class_names != run["class_names"]:
        raise ValueError(
            f"{data.data_dir} has the classes {', '.join(task.class_names)}, but the model has "
            f"{', '.join(run['class_names'])}. Give a --data-dir with the same ones."
        )
    if data.dataset == "vowels":
        print(*task.notes())
    headings = {"method": "method", "features": "features", "num_nodes": "nodes"}
    headings |= {test.key: test.heading for test in task.held_out}
    print_table([describe(model, task) | score(model, task.held_out)], headings)


def _label_new_data(
    model: TRG, run: dict[str, Any], options: EvaluateOptions, reading: ReadOptions
) -> None:
    recording = _open(str(options.data), model, run, reading)
    for note in recording.notes:
        print(note)
    labelled = recording.labels >= 0
    if options.predictions is None and not labelled.any():
        raise ValueError(
            f"{options.data} has no labels to score. To label it, add --predictions OUT.csv; "
            "to score it, give --label-column or --label-file."
        )
    size = frames_per_chunk(recording.read(slice(1)).size)
    classes, sureness = label_frames(
        model, recording.chunks(size), len(recording), online=options.online
    )
    if not model.label_counts.any():
        print("The model has had no label, so no frame gets a class.")
    if labelled.any():
        accuracy = (classes == recording.labels)[labelled].double().mean()
        way = "the online pass" if options.online else "nearest node"
        print(f"Accuracy by {way}: {accuracy:.4f} on {int(labelled.sum()):,} labelled frames.")
    if options.predictions is not None:
        write_predictions(
            options.predictions,
            [(classes, sureness)],
            recording.class_names,
            times=recording.times,
            time_name=recording.time_name,
        )
        print(f"Wrote {len(recording):,} predictions to {options.predictions}")


def _open(path: str, model: TRG, run: dict[str, Any], reading: ReadOptions) -> Recording:
    """Read new data as the training data was read."""
    sized = reading.frame_size is not None or reading.colour is not None
    if sized and (run or model.features is None):
        raise ValueError(
            "the model fixes the form of its frames. Leave out --frame-size and --colour."
        )
    trained = build(ReadOptions, run.get("settings", {}))
    reading = replace(
        reading,
        unlabelled=trained.unlabelled if reading.unlabelled is None else reading.unlabelled,
        fill_missing=reading.fill_missing or trained.fill_missing,
    )
    return open_recording(path, reading, layout=run.get("layout") or _infer_layout(model, reading))


def _infer_layout(model: TRG, reading: ReadOptions) -> Layout:
    """For a model from `TRG.save`, which knows its width but no names."""
    width = model.graph.nodes.shape[1]
    layout = {"kind": "array", "class_names": [str(index) for index in range(model.num_classes)]}
    if model.features is None:
        return {**layout, "width": width}
    size, colour, side = reading.frame_size, reading.colour, math.isqrt(width)
    if isinstance(model.features, Pixels) and size is None and not colour and side**2 == width:
        size, colour = [side, side], False
    return {**layout, "frame_size": size, "colour": colour}
