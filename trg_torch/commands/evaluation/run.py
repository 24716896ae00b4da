"""Opening a checkpoint, and scoring it on its built-in dataset."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from trg_torch.commands.evaluation.new_data import label_new_data
from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.commands.ranks import Ranks
from trg_torch.commands.terminal.flags import build
from trg_torch.model import TRG
from trg_torch.readers import ReadOptions
from trg_torch.report.tables import print_table
from trg_torch.storage import checkpoint
from trg_torch.tasks.options import DataOptions
from trg_torch.timeline.segmenter import SAVED_AS, Segmenter


def evaluate(options: EvaluateOptions, reading: ReadOptions, ranks: Ranks) -> None:
    device = ranks.choose_device(options.accelerator)
    with ranks.together():
        learner, run = _open(options, device)
        dataset = run.get("settings", {}).get("dataset")
        if options.data is None and dataset is None:
            raise ValueError(
                f"{options.checkpoint} was not trained on a built-in dataset, so it has no test "
                "data. Give --data FILE, and --predictions OUT.csv to label it."
            )
    if options.data is None and dataset == "watch":
        from trg_datasets import watch_files

        print("The test data is another person's recording.")
        data, truth = map(str, watch_files(2))
        options, reading = replace(options, data=data), ReadOptions(label_file=truth)
    if options.data is not None:
        label_new_data(learner, run, options, reading, ranks)
    elif ranks.rank == 0:
        _score_built_in(learner.model, run, options.data_dir)


def _open(options: EvaluateOptions, device: torch.device) -> tuple[Segmenter, dict[str, Any]]:
    """The model, and what train.py noted of its run."""
    path = checkpoint.locate(os.path.expanduser(str(options.checkpoint)))
    content = checkpoint.read(path)
    run = content.get("run", {})
    features = _users_encoder(options, content[checkpoint.HEADER].get("features"), run)
    learner = Segmenter.rebuild(content, path, features=features, device=device)
    model = learner.model
    if not model.graph.num_frames:
        raise ValueError(f"the model in {path} has seen no frames. Train it first.")
    windowed = run.get("settings", {}).get("window", "none") != "none" and SAVED_AS not in content
    if windowed or model.graph.num_frames < run.get("total_frames", 0):
        warnings.warn(
            f"{path} is from an unfinished run, at frame {model.graph.num_frames:,} of "
            f"{run['total_frames']:,}; finish it with --resume",
            stacklevel=1,
        )
    return learner, run


def _users_encoder(options: EvaluateOptions, saved: Any, run: dict[str, Any]) -> nn.Module | None:
    """Opening a checkpoint runs no code that it names, so the user names that again."""
    needed = saved is not None and saved["settings"] is None
    if options.encoder is None:
        if needed and (name := run.get("settings", {}).get("encoder")):
            raise ValueError(
                f"the model was trained with an encoder of your own ({name}), whose code is not "
                "saved. Give it again as --encoder."
            )
        return None
    if not needed:
        raise ValueError("the checkpoint holds all that its model needs. Leave out --encoder.")
    from trg_torch.features.encoder import open_encoder

    return open_encoder(options.encoder)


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
