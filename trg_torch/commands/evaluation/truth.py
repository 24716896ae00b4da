"""The labels of new data as its truth, and a model's scores against it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.readers.classes import class_key
from trg_torch.readers.names import counted, listed
from trg_torch.readers.recording import Layout, Recording
from trg_torch.report.scores import Scores
from trg_torch.tasks.options import LENGTHS, chosen
from trg_torch.timeline.conventions import epoch_edges
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.marking import Marking
from trg_torch.timeline.segmenter import Segmenter


def set_conventions(learner: Segmenter, options: EvaluateOptions, layout: Layout) -> None:
    """The flags take the place of what the model was saved with."""
    given = {name: value for name, value in chosen(options).items() if name in LENGTHS}
    if options.background is not None:
        keys = list(map(class_key, layout["class_names"]))
        if (key := class_key(str(options.background))) not in keys:
            raise ValueError(
                f"--background must be one of the model's classes: {listed(layout['class_names'])}."
            )
        given["background"] = layout["background"] = keys.index(key)
    learner.conventions = replace(learner.conventions, **given)
    if options.checked_until is not None and learner.background is None:
        raise ValueError("--checked-until is for events. Name the class between with --background.")


def truth_of(recording: Recording, learner: Segmenter, options: EvaluateOptions) -> np.ndarray:
    """The recording's labels, completed as those for training were."""
    labels, epoch = recording.labels.numpy(), learner.conventions.epoch
    if not recording.sources:
        return labels
    marking = Marking.of(recording, labels, learner.background, options.checked_until)
    marking.extent = learner.event_extent or (0, 0)
    marking.edges = epoch_edges(recording, epoch) if epoch else None
    return marking.complete(labels)


def print_scores(
    labelling: Labelling, truth: np.ndarray, names: list[str], learner: Segmenter, online: bool
) -> Scores | None:
    if labelling.classes.max() < 0:
        print("The model has had no label, so no frame gets a class.")
    if not (count := int((truth >= 0).sum())):
        return None
    if learner.background is not None and count < len(truth):
        print("Only the part that was looked through is scored. --checked-until says how far.")
    scores = Scores(labelling, truth, names)
    way = "the online pass" if online else "segments" if learner.uses_time else "nearest node"
    accuracy = scores.overall["accuracy"]
    print(f"Accuracy by {way}: {accuracy:.4f} on {counted(count, 'labelled frame')}.")
    scores.print()
    return scores
