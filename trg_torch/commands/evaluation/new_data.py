"""Labelling new recordings with a saved model. The ranks share out the files."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trg_torch.commands.evaluation.destinations import Destinations
from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.commands.ranks import Ranks
from trg_torch.commands.terminal.flags import build
from trg_torch.features.images import Pixels
from trg_torch.model import TRG
from trg_torch.readers import ReadOptions, open_recording, recordings_in
from trg_torch.readers.names import counted
from trg_torch.readers.options import as_list
from trg_torch.readers.recording import Layout
from trg_torch.report.outputs import Places, write_labelling, write_segment_file
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.segmenter import Segmenter


class _Labelled(NamedTuple):
    labelling: Labelling
    places: Places
    labels: np.ndarray
    notes: list[str]
    cautions: list[str]


def label_new_data(
    learner: Segmenter,
    run: dict[str, Any],
    options: EvaluateOptions,
    reading: ReadOptions,
    ranks: Ranks,
) -> None:
    """Rank 0 prints and writes, once every file is labelled."""
    with ranks.together():
        layout, reading = _as_in_training(learner, run, reading)
        paths = recordings_in(as_list(options.data), reading)
        destinations = Destinations(options, reading, paths)
        if ranks.rank == 0:
            destinations.require_free()
    # Only all the files together can tell which of them a label file's rows belong to.
    jointly = len(paths) > 1 and bool(reading.label_file)
    alone = replace(reading, label_file=None, label_column=None) if jointly else reading
    expected = ranks.broadcast(len(paths))
    with ranks.together():
        if len(paths) != expected:
            raise ValueError("it finds other files than rank 0. Give every machine the same ones.")
        labelled = [
            _label(learner, path, alone, layout, options, lone=len(paths) == 1)
            for path in paths[ranks.rank :: ranks.size]
        ]
    shares = ranks.gather(labelled)
    if ranks.rank:
        return
    files = [shares[index % ranks.size][index // ranks.size] for index in range(len(paths))]
    for file in files:
        print(*file.notes, sep="\n", end="\n" * bool(file.notes))
        for caution in file.cautions:
            warnings.warn(caution, stacklevel=1)
    labels = np.concatenate([file.labels for file in files])
    if jointly:
        together, without = (open_recording(paths, way, layout=layout) for way in (reading, alone))
        print(*(note for note in together.notes if note not in without.notes), sep="\n")
        labels = together.labels.numpy()
    _require_purpose(labels, options)
    whole = Labelling.joined([file.labelling for file in files])
    _print_accuracy(whole.classes, labels, learner, options.online)
    _write(whole, files, layout["class_names"], destinations)


def _label(
    learner: Segmenter,
    path: Path,
    reading: ReadOptions,
    layout: Layout,
    options: EvaluateOptions,
    *,
    lone: bool,
) -> _Labelled:
    with warnings.catch_warnings(record=True) as cautions:
        recording = open_recording(path, reading, layout=layout)
        if lone:
            _require_purpose(recording.labels.numpy(), options)
        labelling = learner.labelling(recording, online=options.online)
    said = [str(caution.message) for caution in cautions]
    return _Labelled(
        labelling, Places.of(recording), recording.labels.numpy(), recording.notes, said
    )


def _require_purpose(labels: np.ndarray, options: EvaluateOptions) -> None:
    if options.predictions is None and options.segments is None and labels.max() < 0:
        raise ValueError(
            f"{', '.join(as_list(options.data))} has no labels to score. To label it, add "
            "--predictions OUT.csv; to score it, give --label-column or --label-file."
        )


def _print_accuracy(
    classes: np.ndarray, labels: np.ndarray, learner: Segmenter, online: bool
) -> None:
    if classes.max() < 0:
        print("The model has had no label, so no frame gets a class.")
    if (labelled := labels >= 0).any():
        way = "segments" if learner.uses_time else "nearest node"
        print(
            f"Accuracy by {'the online pass' if online else way}: "
            f"{(classes == labels)[labelled].mean():.4f} on "
            f"{counted(int(labelled.sum()), 'labelled frame')}."
        )


def _write(whole: Labelling, files: list[_Labelled], names: list[str], to: Destinations) -> None:
    bounds = np.cumsum([0, *(len(file.labels) for file in files)]).tolist()
    joined = whole, Places.joined([file.places for file in files], bounds)
    each = [(file.labelling, file.places) for file in files]
    # Segments go first: their style may not suit the data.
    for path, (labelling, places) in zip(
        to.segments, each if to.segments_apart else [joined], strict=False
    ):
        written = write_segment_file(path, labelling, names, places, to.style)
        count = len(labelling.segments().starts)
        print(f"Wrote {counted(count, 'segment')} to {', '.join(map(str, written))}")
    for path, (labelling, places) in zip(
        to.predictions, each if to.predictions_apart else [joined], strict=False
    ):
        write_labelling(path, labelling, names, places)
        print(f"Wrote {len(labelling.classes):,} predictions to {path}")


def _as_in_training(
    learner: Segmenter, run: dict[str, Any], reading: ReadOptions
) -> tuple[Layout, ReadOptions]:
    """How to read new data as the training data was read."""
    model = learner.model
    sized = reading.frame_size is not None or reading.colour is not None
    if sized and (run or model.features is None):
        raise ValueError(
            "the model fixes the form of its frames. Leave out --frame-size and --colour."
        )
    trained = build(ReadOptions, run.get("settings", {}))
    reading = replace(
        reading,
        unlabelled=trained.unlabelled if reading.unlabelled is None else reading.unlabelled,
        fill_missing=reading.fill_missing or trained.fill_missing,
    )
    if run.get("layout"):
        return {"class_names": run["class_names"], **run["layout"]}, reading
    names = [str(index) for index in range(learner.num_classes)]
    layout = _infer_layout(model, reading) | learner.layout
    return layout | {"class_names": learner.class_names or names}, reading


def _infer_layout(model: TRG, reading: ReadOptions) -> Layout:
    """For a model that was saved from Python, and knows its width but no file."""
    width = model.graph.nodes.shape[1]
    if model.features is None:
        return {"kind": "array", "width": width}
    size, colour, side = reading.frame_size, reading.colour, math.isqrt(width)
    if isinstance(model.features, Pixels) and size is None and not colour and side**2 == width:
        size, colour = [side, side], False
    return {"kind": "array", "frame_size": size, "colour": colour}
