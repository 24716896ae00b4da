"""Labelling new recordings with a saved model. The ranks share out the files."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trg_torch.commands.evaluation.destinations import REPORTS, Destinations
from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.commands.evaluation.truth import print_scores, set_conventions, truth_of
from trg_torch.commands.ranks import Ranks
from trg_torch.readers import ReadOptions, open_recording, recordings_in
from trg_torch.readers.names import counted
from trg_torch.readers.options import as_list
from trg_torch.readers.recording import Layout
from trg_torch.report.outputs import Places, write_epochs, write_labelling, write_segment_file
from trg_torch.report.summary import print_review, write_summaries
from trg_torch.tasks.options import require_clock_for_lengths
from trg_torch.tasks.saved_model import as_in_training
from trg_torch.timeline.conventions import epoch_edges
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.segmenter import Segmenter


class _Labelled(NamedTuple):
    labelling: Labelling
    places: Places
    labels: np.ndarray
    names: list[str]
    edges: np.ndarray | None  # of the epochs
    failures: list[str]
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
        layout, reading = as_in_training(learner, run, reading)
        set_conventions(learner, options, layout)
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
    # Each file may have classes that the model lacks, and numbers them by itself.
    names = list(dict.fromkeys(name for file in files for name in file.names))
    labels = np.concatenate([np.array([*map(names.index, f.names), -1])[f.labels] for f in files])
    failures = files[0].failures
    if jointly:
        together, without = (open_recording(paths, way, layout=layout) for way in (reading, alone))
        print(*(note for note in together.notes if note not in without.notes), sep="\n")
        labels, names = truth_of(together, learner, options), together.class_names
        failures = together.failures
    _require_purpose(labels, options, failures)
    whole = Labelling.joined([file.labelling for file in files])
    bounds = np.cumsum([0, *(len(file.labels) for file in files)]).tolist()
    places = Places.joined([file.places for file in files], bounds)
    scores = print_scores(whole, labels, names, learner, options.online)
    print_review(whole, places)
    names = layout["class_names"]
    _write(whole, places, files, names, learner.background, destinations)
    if (folder := destinations.output) is not None:
        for name in REPORTS:  # what --overwrite left of an earlier run would mislead
            (folder / name).unlink(missing_ok=True)
        write_summaries(folder, whole, names, places, options.summary_bin)
        edges = [f.edges + at for f, at in zip(files, bounds, strict=False) if f.edges is not None]
        if edges:
            write_epochs(folder / "epochs.csv", whole, np.unique(np.hstack(edges)), names, places)
        if scores is not None:
            scores.write(folder)
        print(f"Wrote {', '.join(n for n in REPORTS if (folder / n).exists())} to {folder}")
    print(*failures, sep="\n", end="\n" * bool(failures))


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
        require_clock_for_lengths(options, recording.rate)
        labels, epoch = truth_of(recording, learner, options), learner.conventions.epoch
        if lone:
            _require_purpose(labels, options, recording.failures)
        labelling = learner.labelling(recording, online=options.online)
    said = [str(caution.message) for caution in cautions]
    edges = epoch_edges(recording, epoch) if epoch and not options.online else None
    places = Places.of(recording)
    names, notes = recording.class_names, recording.notes
    return _Labelled(labelling, places, labels, names, edges, recording.failures, notes, said)


def _require_purpose(labels: np.ndarray, options: EvaluateOptions, failures: list[str]) -> None:
    if not (options.predictions or options.segments or options.output) and labels.max() < 0:
        raise ValueError(
            " ".join(failures[:3])
            or f"{', '.join(as_list(options.data))} has no labels to score. To label it, add "
            "--predictions OUT.csv; to score it, give --label-column or --label-file."
        )


def _write(
    whole: Labelling,
    places: Places,
    files: list[_Labelled],
    names: list[str],
    background: int | None,
    to: Destinations,
) -> None:
    joined = whole, places
    each = [(file.labelling, file.places) for file in files]
    # Segments go first: their style may not suit the data.
    for path, (labelling, places) in zip(
        to.segments, each if to.segments_apart else [joined], strict=False
    ):
        written = write_segment_file(path, labelling, names, places, to.style, background)
        shown = labelling.segments().classes != (None if to.style == "csv" else background)
        count = int(shown.sum())
        print(f"Wrote {counted(count, 'segment')} to {', '.join(map(str, written))}")
    for path, (labelling, places) in zip(
        to.predictions, each if to.predictions_apart else [joined], strict=False
    ):
        write_labelling(path, labelling, names, places)
        print(f"Wrote {len(labelling.classes):,} predictions to {path}")
