"""A `Segmenter` for a task's recording, as train.py and the labelling page both make it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from trg_torch.model import TRG
from trg_torch.readers.recording import Recording
from trg_torch.tasks.events import notes_on_events
from trg_torch.tasks.options import ModelOptions, chosen
from trg_torch.tasks.recording import RecordingTask
from trg_torch.timeline.frames import node_budget
from trg_torch.timeline.segmenter import Segmenter


def model_settings(task: RecordingTask, options: ModelOptions) -> dict[str, Any]:
    """The arguments of the single-frame model. Beside windows, its cost is bounded."""
    bound = {} if task.window is None else {"max_nodes": node_budget(task.recording)}
    return bound | (task.earlier.settings if task.earlier else {}) | chosen(options)


def fit_segmenter(
    task: RecordingTask, options: ModelOptions, model: TRG | None = None
) -> Segmenter:
    """Fitted to the task's labels. A `model` without features has been fed the task's vectors."""
    settings = model_settings(task, options) | task.conventions
    segmenter = Segmenter(task.window, device=task.device, **settings)
    segmenter.fit(
        as_vectors(task), checked_until=task.checked_until, after=task.earlier, model=model
    )
    for note in notes_on_events(segmenter, task.recording):
        print(note, flush=True)
    return segmenter


def as_vectors(task: RecordingTask) -> Recording:
    """The recording as the graph sees it, so that its features are computed only once."""
    if task.features is None:
        return task.recording
    return replace(task.recording, read=lambda rows: task.vectors(rows).numpy(force=True))
