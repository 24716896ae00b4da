"""From options to a task."""

from trg_torch.readers import ReadOptions
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.task import Task


def open_task(
    options: DataOptions, reading: ReadOptions | None = None, *, validation: bool = False
) -> Task:
    """The task of `options.data` or `options.dataset`. Only what it needs is imported."""
    reading = reading or ReadOptions()
    if options.data is not None:
        from trg_torch.tasks.recording import RecordingTask

        return RecordingTask(options, reading)
    if options.dataset == "vowels":
        from trg_torch.tasks.vowels import VowelTask

        return VowelTask(options, rasta=bool(reading.rasta), validation=validation)

    from trg_torch.tasks.digits import VideoTask, WalkTask

    if options.dataset == "mnist_video":
        return VideoTask(options, validation=validation)
    if options.dataset in ("mnist_walk01", "mnist_walk012"):
        return WalkTask(options, validation=validation)
    raise ValueError(f"{options.dataset} is not a stream of frames to classify")
