"""Opening a checkpoint, and scoring it on its built-in dataset."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from trg_torch.commands.evaluation.new_data import label_new_data
from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.commands.ranks import Ranks
from trg_torch.commands.terminal.flags import build
from trg_torch.model import TRG
from trg_torch.readers import ReadOptions
from trg_torch.report.tables import print_table
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.saved_model import open_model


def evaluate(options: EvaluateOptions, reading: ReadOptions, ranks: Ranks) -> None:
    device = ranks.choose_device(options.accelerator)
    with ranks.together():
        learner, run = open_model(str(options.checkpoint), options.encoder, device)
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
