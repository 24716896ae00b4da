"""From options to a task."""

from typing import Any

import torch

from trg_torch.readers import ReadOptions
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.task import Task


def open_task(
    options: DataOptions,
    reading: ReadOptions | None = None,
    *,
    validation: bool = False,
    device: torch.device | str = "cpu",
    layout: dict[str, Any] | None = None,
) -> Task:
    """The task of `options.data` or `options.dataset`. Only what it needs is imported.

    With the `layout` of a saved run, a recording is read as it was then, whatever is detected now.
    """
    return _open(options, reading or ReadOptions(), validation, layout).to(device)


def _open(
    options: DataOptions, reading: ReadOptions, validation: bool, layout: dict[str, Any] | None
) -> Task:
    if options.data is not None:
        from trg_torch.tasks.recording import RecordingTask

        return RecordingTask(options, reading, layout)
    if options.dataset == "watch":
        from trg_torch.tasks.watch import WatchTask

        return WatchTask(options, layout)
    if options.dataset == "vowels":
        from trg_torch.tasks.vowels import VowelTask

        return VowelTask(options, rasta=bool(reading.rasta), validation=validation)

    from trg_torch.tasks.digits import VideoTask, WalkTask

    if options.dataset == "mnist_video":
        return VideoTask(options, validation=validation)
    if options.dataset in ("mnist_walk01", "mnist_walk012"):
        return WalkTask(options, validation=validation)
    raise ValueError(f"{options.dataset} is not a stream of frames to classify")
