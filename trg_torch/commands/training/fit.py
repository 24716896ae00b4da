"""The online pass of train.py, under a Trainer that is quiet and can be stopped at any step."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch.distributed as dist
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from tqdm import tqdm

from trg_torch.commands.devices import device_type
from trg_torch.commands.training.folder import FOLDER_VARIABLE, RunFolder
from trg_torch.commands.training.settings import RunOptions
from trg_torch.lightning import StreamDataModule, TRGModule
from trg_torch.tasks.task import Task


def make_logger(options: RunOptions, folder: RunFolder) -> Logger | None:
    if options.logger is None:
        return None
    kind = CSVLogger if options.logger == "csv" else TensorBoardLogger
    try:
        return kind(folder.path, name=folder.logs.name)
    except ModuleNotFoundError:
        raise ValueError(
            "--logger tensorboard needs `pip install tensorboard`; --logger csv needs nothing."
        ) from None


def fit(
    module: TRGModule,
    task: Task,
    options: RunOptions,
    folder: RunFolder,
    save: Callable[[], None],
    logger: Logger | None,
) -> None:
    """Feed the rest of the stream. Rank 0 calls `save` now and then, and when it stops."""
    epochs = task.epochs - module.frames_fed // len(task)
    if epochs == 0:
        return
    saving = _Saving(save, options.checkpoint_every)
    shown = sys.stderr.isatty() if options.progress is None else options.progress
    data = StreamDataModule(task, task.labels, chunk_size=options.chunk_size or task.chunk_size)
    with _quiet(), _ranks(options.devices, folder):
        trainer = Trainer(
            accelerator=device_type(options.accelerator, options.devices),
            devices=options.devices,
            strategy="ddp" if options.devices > 1 else "auto",
            plugins=[LightningEnvironment()],  # one machine, also inside a cluster's job
            max_epochs=epochs,
            logger=logger or False,
            log_every_n_steps=1,
            callbacks=[saving, _Progress(task.epochs * len(task), shown)],
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        try:
            trainer.fit(module, datamodule=data)
        except SystemExit:  # how Lightning ends on a signal that cut a step short
            raise KeyboardInterrupt from None
    if trainer.is_global_zero:
        save()
    if saving.stopped:
        raise KeyboardInterrupt


class _Saving(Callback):
    """Saves on a timer. Ctrl-C or SIGTERM stops all ranks after the step; a second Ctrl-C, now."""

    def __init__(self, save: Callable[[], None], seconds: float) -> None:
        self._save, self._seconds = save, seconds
        self._asked = self.stopped = False

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._saved_at = time.monotonic()
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._ask_to_stop)  # Lightning restores the handlers

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        if trainer.strategy.reduce_boolean_decision(self._asked, all=False):
            self.stopped = trainer.should_stop = True
        elif trainer.is_global_zero and time.monotonic() - self._saved_at >= self._seconds:
            self._save()
            self._saved_at = time.monotonic()

    def _ask_to_stop(self, *_: Any) -> None:
        self._asked = True
        signal.signal(signal.SIGINT, signal.default_int_handler)


class _Progress(Callback):
    """One bar over all epochs, in frames, which a resumed run takes up where it was."""

    def __init__(self, total: int, shown: bool) -> None:
        self._total, self._shown = total, shown
        self._bar: tqdm | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if self._shown and trainer.is_global_zero:
            self._bar = tqdm(
                total=self._total, initial=module.frames_fed, unit=" frames", leave=False
            )

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        if self._bar is not None:
            self._bar.set_postfix(nodes=module.model.graph.num_nodes, refresh=False)
            self._bar.update(module.frames_fed - self._bar.n)

    def on_train_end(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()


@contextmanager
def _quiet() -> Iterator[None]:
    warnings.simplefilter("ignore", PossibleUserWarning)
    logs = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [log.level for log in logs]
    try:
        for log in logs:
            log.setLevel(logging.ERROR)
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


@contextmanager
def _ranks(devices: int, folder: RunFolder) -> Iterator[None]:
    if devices == 1:
        yield
        return
    if "LOCAL_RANK" in os.environ and FOLDER_VARIABLE not in os.environ:
        raise ValueError("--devices starts its own processes. Run the command without torchrun.")
    before = dict(os.environ)
    os.environ[FOLDER_VARIABLE] = str(folder.path.resolve())
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        if dist.is_initialized():
            dist.destroy_process_group()
