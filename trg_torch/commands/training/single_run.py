"""One model on one stream: start or resume, learn, save and report."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from trg_torch.commands.ranks import Ranks
from trg_torch.commands.startup import compiling_meanwhile, importing
from trg_torch.commands.terminal.run_format import implied_in_format_1
from trg_torch.commands.training.folder import RunFolder
from trg_torch.commands.training.run_record import metrics_of, resolved, write_checkpoint
from trg_torch.commands.training.settings import Settings, changes
from trg_torch.model import TRG
from trg_torch.readers.names import counted
from trg_torch.rules.base import DivergenceError
from trg_torch.storage import checkpoint
from trg_torch.tasks.catalogue import open_task
from trg_torch.tasks.options import chosen, require_clock_for_lengths
from trg_torch.tasks.recording import RecordingTask
from trg_torch.tasks.segmenting import fit_segmenter, model_settings
from trg_torch.timeline.segmenter import Segmenter


class SingleRun:
    """Making one loads the data and any checkpoint, and checks that they belong together.

    That needs neither Lightning nor matplotlib, so a mistake does not wait for their import. Only
    rank 0 has a `folder`, and it hands the checkpoint to the others.

    Attributes:
        model: It has no features but in its checkpoint. It is fed the task's vectors, which are
            computed once for all epochs, baselines and reports.
    """

    def __init__(self, settings: Settings, folder: RunFolder | None, ranks: Ranks) -> None:
        self._folder, self._ranks = folder, ranks
        device = ranks.choose_device(settings.run.accelerator)
        with ranks.together():
            content = _read_checkpoint(folder)
        content = ranks.broadcast(content)
        saved = content["run"] if content else {}
        with ranks.together():
            self.task = task = open_task(
                settings.data, settings.reading, device=device, layout=saved.get("layout")
            )
            if isinstance(task, RecordingTask):
                require_clock_for(settings.run.segment_format, task)
                require_clock_for_lengths(settings.run, task.rate)
                model = task.build_model(**model_settings(task, settings.model))
            else:
                model = task.build_model(**chosen(settings.model))
            self.settings = resolved(settings, task, model)
            self.digest = task.fingerprint()
            if folder is not None:
                self._require_same_run(saved, folder)
            if content:
                model = checkpoint.rebuild(TRG, content, folder.checkpoint if folder else "")
        self._require_same_data()
        task.features, model.features = model.features, None
        self.model = model.to(device)
        self.fit_seconds = self._seconds_before = saved.get("fit_seconds", 0.0)
        self._logger: Any = None
        self._steps = 0
        self._await_kernels: Callable[[], object] | None = None

    def complete(self, folder: RunFolder) -> dict[str, Any]:
        """Learn and report, as rank 0. Returns the content of metrics.json."""
        with compiling_meanwhile() as self._await_kernels:
            return self._learn_and_report(folder)

    def _learn_and_report(self, folder: RunFolder) -> dict[str, Any]:
        task, model, options = self.task, self.model, self.settings.run
        folder.write_config(self.settings.as_yaml(), self.digest)
        for note in task.notes():
            print(note)
        labelled = int((task.labels >= 0).sum())
        passes = f", {task.epochs} passes" * (task.epochs > 1)
        print(f"{counted(len(task), 'frame')}, {labelled:,} labelled{passes}.", flush=True)
        if options.resume:
            print(f"Resuming {folder.path} at frame {model.graph.num_frames:,}.", flush=True)

        self._learn()
        graph = model.to(task.device).graph  # Lightning leaves it on the CPU
        print(f"Learnt {counted(graph.num_nodes, 'node')} in {self.fit_seconds:.1f} s.", flush=True)
        with importing():
            from trg_torch.commands.training.recording_report import report_recording
            from trg_torch.commands.training.reports import report_benchmark
        with folder.staging() as stage:
            if isinstance(task, RecordingTask):
                results = report_recording(model, self._segment(task), task, stage, options)
            else:
                results = report_benchmark(model, task, stage, options.baselines)
        if self._logger is not None:
            scores = {test.key: results[test.key] for test in task.held_out}
            scores = {key: value for key, value in scores.items() if value is not None}
            self._logger.log_metrics(scores, self._steps)
            self._logger.finalize("success")
        return metrics_of(model, task, self.fit_seconds, results)

    def follow(self) -> None:
        """Take part in the search as another rank."""
        # Rank 0 meets these too. An exit code would make torchrun kill it before it has tidied up.
        with suppress(DivergenceError, KeyboardInterrupt):
            self._learn()

    def _learn(self) -> None:
        with importing():
            from trg_torch.commands.training.fit import fit, make_logger
        if self._await_kernels is not None:
            self.task.encode_ahead()
            self._await_kernels()
        options = self.settings.run
        with self._ranks.together():
            if self._folder is not None:
                self._logger = make_logger(options, self._folder)
        self._steps = fit(self.model, self.task, options, self._ranks, self._save, self._logger)

    def _segment(self, task: RecordingTask) -> Segmenter:
        """Label the recording, and save what labels others with the model."""
        segmenter = fit_segmenter(task, self.settings.model, self.model)
        if task.epochs > 1 and segmenter.uses_time:
            warnings.warn(
                "--epochs does not change these classes: it acts only on single frames, with "
                "--window none",
                stacklevel=1,
            )
        self._write_checkpoint(segmenter)
        return segmenter

    def _save(self, seconds: float) -> None:
        self.fit_seconds = self._seconds_before + seconds
        self._write_checkpoint(self.model)

    def _write_checkpoint(self, learner: TRG | Segmenter) -> None:
        assert self._folder is not None
        path = self._folder.checkpoint
        write_checkpoint(path, learner, self.task, self.settings, self.digest, self.fit_seconds)

    def _require_same_run(self, saved: dict[str, Any], folder: RunFolder) -> None:
        if not saved:
            # Without a checkpoint there is no layout, and a newer reader may give other frames.
            if folder.digest() not in (None, self.digest):
                warnings.warn(
                    f"the frames or labels have changed since the run in {folder.path} began; it "
                    "had saved nothing, so it starts again on those of now",
                    stacklevel=1,
                )
        elif saved["digest"] != self.digest:
            raise ValueError(
                f"the frames or labels have changed since the run in {folder.path} began, so it "
                "cannot be resumed. Put them back, or start a new run in another folder."
            )
        elif changed := changes(saved["settings"], self.settings.values()):
            raise ValueError(
                f"{folder.config} no longer fits the checkpoint: {'; '.join(changed)}. Change it "
                "back, or start a new run in another folder."
            )

    def _require_same_data(self) -> None:
        digests, lengths = zip(*self._ranks.gather((self.digest, len(self.task))), strict=True)
        with self._ranks.together():
            if self.digest != digests[0]:
                raise ValueError(
                    f"its frames or labels differ from those of rank 0 ({len(self.task):,} frames "
                    f"against {lengths[0]:,}). Every rank needs the whole stream: copy the same "
                    "files to each machine."
                )


def require_clock_for(style: str, task: RecordingTask) -> None:
    if style != "csv" and task.recording.seconds is None:
        raise ValueError(
            f"--segment-format {style} needs times in seconds, and the data has none. Leave it out."
        )


def _read_checkpoint(folder: RunFolder | None) -> dict[str, Any] | None:
    if folder is None or not folder.checkpoint.exists():
        return None
    content = checkpoint.read(folder.checkpoint)
    if "run" not in content:
        raise ValueError(f"{folder.checkpoint} is not from train.py, so it cannot resume")
    if "format" not in content["run"]:
        content["run"]["settings"] |= implied_in_format_1(content["run"]["settings"])
    return content
