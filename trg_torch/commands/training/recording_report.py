"""What a run on a recording prints and writes: its classes, their segments, and how sure it is."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import torch

from trg_torch.commands.training.reports import plot_inputs
from trg_torch.commands.training.settings import RunOptions
from trg_torch.model import TRG
from trg_torch.readers.names import counted
from trg_torch.report.outputs import (
    SEGMENT_FILES,
    Places,
    write_epochs,
    write_labelling,
    write_segment_file,
)
from trg_torch.report.predictions import write_label_next
from trg_torch.report.summary import print_review, write_summaries
from trg_torch.report.tables import CLASSES_SHOWN, print_table
from trg_torch.report.timeline import plot_timeline
from trg_torch.tasks.recording import RecordingTask
from trg_torch.timeline.agreement import Agreement
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.segmenter import Segmenter

_CONFUSIONS_SHOWN = 3


def report_recording(
    model: TRG, segmenter: Segmenter, task: RecordingTask, output: Path, options: RunOptions
) -> dict[str, Any]:
    """Label every frame, and say which to label next."""
    names, places = task.class_names, Places.of(task.recording)
    labelling = segmenter.labelling()
    stretches, edges = segmenter.suggest_stretches(options.suggest), segmenter.marking.edges
    positions = [stretch.position for stretch in stretches]
    results = {} if task.window is None else _report_window(segmenter, task)
    write_labelling(output / "predictions.csv", labelling, names, places)
    for style in dict.fromkeys(("csv", options.segment_format)):
        path = output / SEGMENT_FILES[style]
        write_segment_file(path, labelling, names, places, style, segmenter.background)
    write_summaries(output, labelling, names, places, options.summary_bin)
    if edges is None:
        write_label_next(output / "label_next.csv", positions, **places.columns)
    else:
        write_epochs(output / "epochs.csv", labelling, edges, names, places)
        starts, lengths = [at.start for at in stretches], [at.end - at.start for at in stretches]
        write_label_next(output / "label_next.csv", starts, **places.columns, lengths=lengths)
    plot_timeline(
        output / "timeline.png",
        torch.from_numpy(labelling.classes),
        torch.from_numpy(labelling.confidence),
        names,
        labels=task.labels,
        suggestions=positions,
        times=places.times,
        time_name=places.time_name,
        recording=task.recording,
    )
    plot_inputs(model, task, output)

    agreement = segmenter.agreement
    results |= _report_classes(labelling, agreement, segmenter) | _report_agreement(
        agreement, names
    )
    if task.earlier is not None and agreement.held_out:
        print("The held-out figures include the labels of the earlier recordings.")
    results |= _report_truth(labelling, task)
    print_review(labelling, places)
    if positions:
        print(
            f"label_next.csv lists {len(positions)} positions worth labelling. Fill them in, and "
            "train again with it as a further --label-file; or answer them in trg-label."
        )
    return results


def _report_window(segmenter: Segmenter, task: RecordingTask) -> dict[str, Any]:
    frames = segmenter.window_frames
    seconds = task.rate and frames / task.rate
    length = f"{frames:.0f} frames" if frames >= 1.5 else "single frames"
    length = f"{seconds:.3g} s ({length})" if seconds else length
    if task.window != "auto":
        print(f"Time scale: {length}.")
    elif not segmenter.uses_time:
        print("The rows show no order in time, so each is judged alone. --window N overrides this.")
    else:
        basis = "labels" if segmenter.agreement.held_out else "data"
        print(f"Time scale: {length}, chosen from the {basis}. --window sets it.")
    return {"window_frames": frames, "window_seconds": seconds}


def _report_classes(
    labelling: Labelling, agreement: Agreement, segmenter: Segmenter
) -> dict[str, Any]:
    names, labels = segmenter.class_names or [], segmenter.marking.complete(segmenter.labels)
    given, predicted, segments = (
        np.bincount(classes + 1, minlength=len(names) + 1).tolist()
        for classes in (labels, labelling.classes, labelling.segments().classes)
    )
    scores = [None if np.isnan(f1) else round(f1, 4) for f1 in agreement.f1.tolist()]
    rows = [
        {
            "class": name,
            "labelled": given[i],
            "predicted": predicted[i],
            "segments": segments[i],
            "held_out_f1": scores[i - 1],
        }
        for i, name in enumerate(names, 1)
    ]
    if not any(predicted[1:]):
        print("No frame has a label yet, so none gets a class.")
    elif len(rows) <= CLASSES_SHOWN:
        headings = {key: key for key in ("class", "labelled", "predicted", "segments")}
        print_table(rows, headings | ({"held_out_f1": "held-out F1"} if agreement.held_out else {}))
    if len(names) == 1:
        print("There is only one class. Label another too, or for events add --background NAME.")
    return {"classes": rows, "frames_without_class": predicted[0], "num_segments": sum(segments)}


def _report_agreement(agreement: Agreement, names: list[str]) -> dict[str, Any]:
    confusions = [
        {"class": names[given], "taken_for": names[taken_for], "labels": round(count, 2)}
        for given, taken_for, count in agreement.confusions()
    ]
    if agreement.held_out:
        print(
            f"Agreement on held-out labels: {agreement.balanced_accuracy:.2f}, over "
            f"{counted(agreement.held_out, 'label')} left out a third at a time."
        )
        if shown := confusions[:_CONFUSIONS_SHOWN]:
            pairs = (f"{pair['class']} for {pair['taken_for']}" for pair in shown)
            print(f"Mistaken most: {'; '.join(pairs)}.")
    elif len(names) > 1:
        print("No label can be held out to check the result. Label a second stretch of each class.")
    return {
        "held_out_agreement": agreement.balanced_accuracy,
        "held_out_labels": agreement.held_out,
        "confusions": confusions,
    }


def _report_truth(labelling: Labelling, task: RecordingTask) -> dict[str, Any]:
    """For a bundled recording, whose other frames have a known class too."""
    hidden = ((task.targets >= 0) & (task.labels < 0)).numpy()
    if not hidden.any():
        return {}
    accuracy = float((labelling.classes == task.targets.numpy())[hidden].mean())
    print(f"Accuracy on the {hidden.sum():,} frames whose labels were hidden: {accuracy:.4f}.")
    return {"test_accuracy": accuracy}
