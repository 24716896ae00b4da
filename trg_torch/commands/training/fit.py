"""The online pass of train.py, under a Trainer that is quiet and can be stopped at any step."""

from __future__ import annotations

import logging
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from torch import Tensor
from tqdm import tqdm

from trg_torch.commands.ranks import Ranks, is_lost_contact
from trg_torch.commands.startup import timing_compilation
from trg_torch.commands.training.folder import RunFolder
from trg_torch.commands.training.settings import RunOptions
from trg_torch.lightning import StreamDataModule, TRGModule
from trg_torch.model import TRG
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
    model: TRG,
    task: Task,
    options: RunOptions,
    ranks: Ranks,
    save: Callable[[float], None],
    logger: Logger | None,
) -> int:
    """Feed the rest of the task's vectors to `model`, and return the number of steps.

    Rank 0 calls `save` now and then, and when it stops, with the seconds of learning so far.
    """
    module = TRGModule(model, resume=True)
    epochs = task.epochs - module.frames_fed // len(task)
    if epochs <= 0:  # a model that was taught further has been fed its memory too
        return 0
    shown = sys.stderr.isatty() if options.progress is None else options.progress
    size = options.chunk_size or task.chunk_size
    data = StreamDataModule(_TaskVectors(task), task.labels, chunk_size=size, breaks=task.breaks)

    def save_on_rank_zero() -> None:
        if ranks.rank == 0 and module.frames_fed:
            save(max(0.0, module.fit_seconds - compile_seconds()) + task.feature_seconds)

    saving = _Saving(save_on_rank_zero, options.checkpoint_every, ranks)
    with _quiet(), timing_compilation() as compile_seconds:
        trainer = Trainer(
            accelerator=task.device.type,
            devices=1 if task.device.type == "cpu" else [task.device.index],
            num_nodes=ranks.size,
            strategy="ddp" if ranks.size > 1 else "auto",
            plugins=[_Started(ranks)],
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
        except RuntimeError as error:
            if is_lost_contact(error):  # a step that fails leaves the model as it was
                save_on_rank_zero()
            raise
        save_on_rank_zero()
    if saving.stopped:
        raise KeyboardInterrupt
    return trainer.global_step


class _TaskVectors:
    """The task's stream as the graph sees it."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __len__(self) -> int:
        return len(self._task)

    def __getitem__(self, rows: slice) -> Tensor:
        return self._task.vectors(rows)


class _Started(LightningEnvironment):
    """Shows Lightning each rank as a machine with one device, so that it starts no process."""

    def __init__(self, ranks: Ranks) -> None:
        super().__init__()
        self._ranks = ranks

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self._ranks.rank

    def global_rank(self) -> int:
        return self._ranks.rank

    def world_size(self) -> int:
        return self._ranks.size

    def teardown(self) -> None:
        """Lightning's own would delete torchrun's WORLD_SIZE."""


class _Saving(Callback):
    """Saves on a timer. Ctrl-C or SIGTERM stops all ranks after the step; a second Ctrl-C, now."""

    def __init__(self, save: Callable[[], None], seconds: float, ranks: Ranks) -> None:
        self._save, self._seconds, self._ranks = save, seconds, ranks
        self._signalled = self.stopped = False

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._saved_at = time.monotonic()
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._on_signal)  # Lightning restores the handlers

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        by_rank = self._ranks.gather((self._signalled, module.model.graph.num_nodes))
        signalled, nodes = zip(*by_rank, strict=True)
        if len(set(nodes)) > 1:
            raise ValueError(
                f"the ranks have grown different graphs, of {nodes} nodes, so their features "
                "differ. Use one kind of processor and the same packages on all machines."
            )
        if any(signalled):
            self.stopped = trainer.should_stop = True
        elif time.monotonic() - self._saved_at >= self._seconds:
            self._save()
            self._saved_at = time.monotonic()

    def _on_signal(self, *_: Any) -> None:
        self._signalled = True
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
