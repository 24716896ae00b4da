"""The run folder of the labelling page, from the model that the page already has."""

from __future__ import annotations

import itertools
import os
from copy import copy
from dataclasses import replace
from pathlib import Path

import torch

from trg_torch.commands.training.folder import claim
from trg_torch.commands.training.run_record import metrics_of, resolved, write_checkpoint
from trg_torch.commands.training.settings import Settings
from trg_torch.page.answers.store import Store
from trg_torch.page.session import Snapshot
from trg_torch.readers.options import as_list
from trg_torch.tasks.recording import RecordingTask
from trg_torch.tasks.segmenting import model_settings
from trg_torch.timeline.segmenter import Segmenter

_ANSWERS = "answers.labels.csv"


def write_page_run(
    settings: Settings, task: RecordingTask, store: Store, fit_seconds: float, snapshot: Snapshot
) -> Path:
    """The folder keeps a copy of the answers, which its config.yaml names."""
    from trg_torch.commands.training.recording_report import report_recording  # loads matplotlib

    segmenter, spans = _with_background(snapshot), snapshot.spans_as_learnt()
    task = _as_labelled(task, segmenter)
    with claim(_free(settings.run.output), settings.name, resume=False) as folder:
        answers = folder.path.absolute() / _ANSWERS
        settings = _for_train(settings, task, [str(answers)] * bool(spans))
        digest = task.fingerprint()
        folder.write_config(settings.as_yaml(), digest)
        with folder.staging() as stage:
            if spans:
                store.write_copy(stage / _ANSWERS, spans)
            results = report_recording(segmenter.model, segmenter, task, stage, settings.run)
            path = stage / folder.checkpoint.name
            write_checkpoint(path, segmenter, task, settings, digest, fit_seconds)
        folder.finish(metrics_of(segmenter.model, task, fit_seconds, results))
    print(f"Results are in {folder.path}", flush=True)
    return folder.path


def _with_background(snapshot: Snapshot) -> Segmenter:
    """The page may have gained one since it was opened."""
    segmenter, background = copy(snapshot.prediction.segmenter), snapshot.prediction.background
    if segmenter.background is None and background is not None:
        name = snapshot.answers.classes[background]
        segmenter.conventions = replace(segmenter.conventions, background=name)
    segmenter.layout = segmenter.layout | {"class_names": segmenter.class_names}
    return segmenter


def _as_labelled(task: RecordingTask, segmenter: Segmenter) -> RecordingTask:
    task = copy(task)
    task.class_names, task.labels = segmenter.class_names or [], torch.from_numpy(segmenter.labels)
    task.layout = task.layout | {"class_names": task.class_names}
    task.recording = replace(task.recording, labels=task.labels, class_names=task.class_names)
    if segmenter.background is not None and not segmenter.marking.checked.any():
        # Answers do not show how far one has looked.
        name = task.class_names[segmenter.background]
        task.options = replace(task.options, background=name, checked_until=0)
    return task


def _for_train(settings: Settings, task: RecordingTask, answers: list[str]) -> Settings:
    reading = settings.reading
    # Beside a label file, train.py would pass over a column that was only guessed to be labels.
    if task.recording.kind == "table" and not reading.label_file:
        column = reading.label_column or task.layout.get("label_column")
        reading = replace(reading, label_column=column)
    reading = replace(reading, label_file=as_list(reading.label_file) + answers or None)
    unfed = task.build_model(**model_settings(task, settings.model))
    return resolved(replace(settings, reading=reading), task, unfed)


def _free(output: str | None) -> str | None:
    """`output`, or else the first of output-2, output-3 and so on that holds nothing."""
    if output is None:
        return None
    first = os.path.abspath(os.path.expanduser(output))
    names = itertools.chain([first], (f"{first}-{number}" for number in itertools.count(2)))
    return next(name for name in names if not (os.path.isdir(name) and os.listdir(name)))
