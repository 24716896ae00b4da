"""The online pass under a Lightning Trainer."""

from __future__ import annotations

import time
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.utils.data import DistributedSampler, RandomSampler

from trg_torch.lightning.datamodule import StreamDataModule
from trg_torch.metrics import AveragedAccuracy
from trg_torch.model import TRG
from trg_torch.storage.checkpoint import HEADER, header

_STREAM = "trg_torch_stream"


class TRGModule(LightningModule):
    """Each training step is one `partial_fit`. On several devices it shards the node search.

    A Trainer's checkpoints load with `TRG.load`, and `fit(ckpt_path=...)` goes on at the next
    frame of a `StreamDataModule`.

    Args:
        model: The learner, which is trained in place.
        resume: Take the frames that `model` has seen as the start of this same stream, and go on
            after them. Otherwise the stream is fed from its first frame.

    Attributes:
        fit_seconds: The time spent in `partial_fit`.
    """

    def __init__(self, model: TRG, *, resume: bool = False) -> None:
        super().__init__()
        self.model = model
        # Lightning counts steps, and so saves, only when an optimizer steps, and DDP refuses a
        # module without parameters. This one, which stays 0, satisfies both.
        self.tick = nn.Parameter(torch.zeros(()))
        self.fit_seconds = 0.0
        self._resume = resume
        self._origin = 0
        self._first_step = True
        self._frozen: list[nn.Parameter] = []

    @property
    def frames_fed(self) -> int:
        """How many frames of this stream the model has taken, over all epochs."""
        return self.model.graph.num_frames - self._origin

    def forward(self, x: Any) -> Tensor:
        """Scores (N, C) by nearest node."""
        return self.model(x)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.tick], lr=0.0)

    def setup(self, stage: str) -> None:
        if stage != "fit":
            return
        if self.trainer.global_step == 0 and not self._resume:
            self._origin = self.model.graph.num_frames
        self._first_step = True
        # An encoder is not trained, and DDP would wait for the gradients of its weights.
        self._frozen += [weight for weight in self.model.parameters() if weight.requires_grad]
        self.model.requires_grad_(False)

    def on_fit_start(self) -> None:
        while self._frozen:
            self._frozen.pop().requires_grad_(True)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        first, self._first_step = self._first_step, False
        if not first or self._stream() is not None:
            return
        sampler = getattr(self.trainer.train_dataloader, "sampler", None)
        if isinstance(sampler, DistributedSampler | RandomSampler):
            raise ValueError(
                f"the loader's {type(sampler).__name__} would break up the stream, which every "
                "rank must see whole and in order; feed it with a StreamDataModule"
            )
        if batch_idx > 0 or self._resume:
            raise ValueError(
                "this loader would replay the frames that the model has seen; to resume in "
                "mid-stream, feed them with a StreamDataModule"
            )

    def training_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> Tensor:
        frames, labels = batch
        graph = self.model.graph
        start = time.perf_counter()
        with graph.sharded() if self.trainer.world_size > 1 else nullcontext():
            scores = self._fit_by_recording(frames, labels)
        self.fit_seconds += time.perf_counter() - start

        # Every rank holds the same numbers, so none is reduced across them.
        self.log("nodes", float(graph.num_nodes), prog_bar=True)
        self.log("frames", float(graph.num_frames))
        if (labelled := labels >= 0).any():
            right = self.model.classify(scores[labelled]) == labels[labelled]
            self.log("online_label_accuracy", right.float().mean())
        return self.tick * 0

    def validation_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> None:
        self._score("val", *batch)

    def test_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> None:
        self._score("test", *batch)

    def predict_step(self, batch: Any, batch_idx: int) -> Tensor:
        """Classes (N,) by nearest node."""
        return self.model.predict(batch[0] if isinstance(batch, list | tuple) else batch)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stream = self._stream()
        checkpoint[HEADER] = header(self.model, "model.")
        checkpoint[_STREAM] = {
            "origin": self._origin,
            "fed": self.frames_fed,
            "length": None if stream is None else len(stream.labels),
            "fit_seconds": self.fit_seconds,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if _STREAM not in checkpoint:
            raise ValueError(
                "this checkpoint was not saved by a Trainer; read it with TRG.load and go on with "
                "TRGModule(model, resume=True)"
            )
        saved, stream = checkpoint[_STREAM], self._stream()
        self._origin, self.fit_seconds = saved["origin"], saved["fit_seconds"]
        if stream is None or self.trainer.state.fn != "fit":
            return
        if saved["length"] not in (None, len(stream.labels)):
            raise ValueError(
                f"the checkpoint is from a stream of {saved['length']} frames, but this one has "
                f"{len(stream.labels)}; to go on with other data, fit TRGModule(TRG.load(path))"
            )
        _align_counters(checkpoint["loops"]["fit_loop"], saved["fed"], stream)

    def _stream(self) -> StreamDataModule | None:
        try:
            data = getattr(self.trainer, "datamodule", None)
        except RuntimeError:  # no Trainer is attached
            return None
        return data if isinstance(data, StreamDataModule) else None

    def _fit_by_recording(self, frames: Tensor, labels: Tensor) -> Tensor:
        stream = self._stream()
        if stream is None or not stream.breaks:
            return self.model.partial_fit(frames, labels)
        first = self.frames_fed % len(stream.labels)
        openings = {
            position - first
            for position in (0, *stream.breaks)
            if 0 <= position - first < len(frames)
        }
        scores = []
        for start, end in pairwise(sorted({0, *openings, len(frames)})):
            if start in openings:
                self.model.mark_break()
            scores.append(self.model.partial_fit(frames[start:end], labels[start:end]))
        return torch.cat(scores)

    def _score(
        self, stage: str, frames: Tensor, targets: Tensor, points: Tensor | None = None
    ) -> None:
        known = targets >= 0
        if not known.any():
            return
        model = self.model
        classes = model.classify(
            model(frames) if points is None else model.predict_sequence(frames)
        )
        numbers = {f"{stage}_accuracy": (classes == targets)[known].double().mean()}
        if points is not None:
            averaged = AveragedAccuracy(sync_on_compute=False)
            numbers[f"{stage}_averaged_accuracy"] = averaged(classes, targets, points)
        self.log_dict(numbers, batch_size=int(known.sum()), sync_dist=True)


def _align_counters(loop: dict[str, Any], fed: int, stream: StreamDataModule) -> None:
    """Set Lightning's saved counts of epochs and batches from the frames that the model took.

    Lightning counts an epoch that was stopped early as done, which would skip the rest of it.
    """
    length = len(stream.labels)
    epochs, position = divmod(fed, length)
    batches = stream.count_steps(length) - stream.count_steps(length - position)
    begun = epochs + (position > 0)
    for counts in loop["epoch_progress"].values():
        counts.update(ready=begun, started=begun, processed=epochs, completed=epochs)
    progress = loop["epoch_loop.batch_progress"]
    progress["current"] = dict.fromkeys(progress["current"], batches)
    progress["total"] = dict.fromkeys(
        progress["total"], epochs * stream.count_steps(length) + batches
    )
    progress["is_last_batch"] = False
