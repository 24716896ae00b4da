"""One model on one stream: start or resume, learn, save and report."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from trg_torch.commands.devices import device_type
from trg_torch.commands.terminal.flags import build
from trg_torch.commands.training.fit import fit, make_logger
from trg_torch.commands.training.folder import RunFolder
from trg_torch.commands.training.reports import report_benchmark, report_recording
from trg_torch.commands.training.settings import Settings, changes
from trg_torch.lightning import TRGModule
from trg_torch.model import TRG
from trg_torch.readers.names import counted
from trg_torch.rules.base import DivergenceError
from trg_torch.storage import checkpoint
from trg_torch.tasks.catalogue import open_task
from trg_torch.tasks.options import ModelOptions, chosen
from trg_torch.tasks.recording import RecordingTask


class SingleRun:
    """Making one loads the data and any checkpoint, and checks that they belong together."""

    def __init__(self, settings: Settings, folder: RunFolder) -> None:
        self.folder = folder
        self.device = device_type(settings.run.accelerator, settings.run.devices)
        self.logger = make_logger(settings.run, folder)
        self.task = task = open_task(settings.data, settings.reading)
        model = task.build_model(**chosen(settings.model))
        self.settings = replace(
            settings, data=task.options, model=build(ModelOptions, model.settings)
        )
        self.digest = task.fingerprint()

        saved: dict[str, Any] = {"digest": folder.digest() or self.digest, "fit_seconds": 0.0}
        if folder.checkpoint.exists():
            content = checkpoint.read(folder.checkpoint)
            if "run" not in content:
                raise ValueError(f"{folder.checkpoint} is not from train.py, so it cannot resume")
            saved, model = content["run"], checkpoint.rebuild(TRG, content, folder.checkpoint)
        if saved["digest"] != self.digest:
            raise ValueError(
                f"the frames or labels have changed since the run in {folder.path} began, so it "
                "cannot be resumed. Put them back, or start a new run in another folder."
            )
        if "settings" in saved and (found := changes(saved["settings"], self.settings.values())):
            raise ValueError(
                f"{folder.config} no longer fits the checkpoint: {'; '.join(found)}. Change it "
                "back, or start a new run in another folder."
            )
        self.module = TRGModule(model, resume=True)
        self.module.fit_seconds = saved["fit_seconds"]

    def complete(self) -> dict[str, Any]:
        """Learn and report. Returns the content of metrics.json."""
        task, module, options = self.task, self.module, self.settings.run
        self.folder.write_config(self.settings.as_yaml(), self.digest)
        for note in task.notes():
            print(note)
        labelled = int((task.labels >= 0).sum())
        passes = f", {task.epochs} passes" * (task.epochs > 1)
        print(f"{counted(len(task), 'frame')}, {labelled:,} labelled{passes}.", flush=True)
        if options.resume:
            print(f"Resuming {self.folder.path} at frame {module.frames_fed:,}.", flush=True)

        self.learn()
        model = module.model.to(self.device)
        graph = model.graph
        nodes = counted(graph.num_nodes, "node")
        print(f"Learnt {nodes} in {module.fit_seconds:.1f} s.", flush=True)
        with self.folder.staging() as stage:
            if isinstance(task, RecordingTask):
                results = report_recording(model, task, stage, options.suggest, options.progress)
            else:
                results = report_benchmark(model, task, stage, options.baselines)
        if self.logger is not None:
            scores = {test.key: results[test.key] for test in task.held_out}
            scores = {key: value for key, value in scores.items() if value is not None}
            self.logger.log_metrics(scores, getattr(module._trainer, "global_step", 0))
            self.logger.finalize("success")
        numbers = {
            "test_accuracy": None,
            "num_frames": graph.num_frames,
            "num_nodes": graph.num_nodes,
            "fit_seconds": module.fit_seconds,
            "num_labels": labelled,
            "epochs": task.epochs,
            "rule": model.rule,
            "features": task.feature_name,
            "epsilon": graph.epsilon,
        }
        return numbers | results | task.facts()

    def learn(self) -> None:
        fit(self.module, self.task, self.settings.run, self.folder, self._save, self.logger)

    def _save(self) -> None:
        run = {
            "settings": self.settings.values(),
            "digest": self.digest,
            "fit_seconds": self.module.fit_seconds,
            "total_frames": self.task.epochs * len(self.task),
            "class_names": self.task.class_names,
            "layout": self.task.layout,
        }
        content = {**checkpoint.describe(self.module.model), "run": run}
        checkpoint.write(content, self.folder.checkpoint)


def follow(settings: Settings, folder: RunFolder) -> None:
    """Take part in the search as a rank other than 0, which alone prints and writes."""
    warnings.simplefilter("ignore")
    try:
        SingleRun(settings, folder).learn()
    except (DivergenceError, KeyboardInterrupt):
        # Rank 0 meets these too. An exit code would make Lightning kill it before it has tidied up.
        return
    except RuntimeError as error:  # mostly that rank 0 was killed
        raise OSError(f"a rank stopped: {' '.join(str(error).split())}") from error
