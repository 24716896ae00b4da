"""Tell a label file's format by its content, and write its labels over a recording's."""

from functools import cache
from pathlib import Path

import numpy as np

from trg_torch.readers.classes import Classes, class_key
from trg_torch.readers.labels import eaf, headerless, instants, label_studio, textgrid
from trg_torch.readers.labels.marks import LabelSet, as_typed, is_time
from trg_torch.readers.labels.overlaps import choose_tiers, paint
from trg_torch.readers.labels.places import locate
from trg_torch.readers.labels.rows import ANY_DELIMITER
from trg_torch.readers.labels.table import HELP, read_table
from trg_torch.readers.names import counted, listed
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import LabelSource, Recording
from trg_torch.readers.text.encoding import detect_encoding, read_lines


def apply_label_file(
    path: Path, recording: Recording, options: ReadOptions, classes: Classes
) -> None:
    """Write the file's labels over the recording's. A row with an empty label is skipped."""
    notes = recording.notes
    label_set = _read(path, options, recording, notes, classes.unnamed)
    marks, spans = locate(label_set, recording, options.decimal)
    kept = choose_tiers(label_set, marks, spans, options.label_column, notes)
    marks, spans = [marks[i] for i in kept], spans[kept]
    codes = np.array([classes.code(as_typed(mark.label), path) for mark in marks], np.int64)
    owners = paint(label_set, marks, spans, codes, len(recording), notes)
    labelled = owners >= 0
    recording.labels.numpy()[labelled] = codes[owners[labelled]]
    placed = spans[:, 0] < spans[:, 1]
    source = LabelSource(path.name, spans[placed], classes.keys(codes[placed]), label_set.exported)
    recording.sources.append(source)
    notes.append(f"{path.name} labels {counted(int(labelled.sum()), 'frame')}.")
    if empty := [marks[i].line for i in np.flatnonzero(~placed)]:
        notes.append(
            f"{path.name}: no frame falls in the span on {label_set.counter}(s) {listed(empty)}."
        )


def classes_named(path: Path, options: ReadOptions) -> set[str]:
    """The keys of the file's labels, or of all its fields if it cannot be read on its own."""
    try:
        texts = {mark.label for mark in _read(path, options, None, [], "").marks}
    except ValueError:
        texts = {c for line in _lines(path, options, []) for c in ANY_DELIMITER.split(line)}
    return {class_key(text.strip('"\n')) for text in texts} - {""}


def _lines(path: Path, options: ReadOptions, notes: list[str]) -> list[str]:
    return list(read_lines(path, detect_encoding(path, options.encoding, notes)))


def _read(
    path: Path, options: ReadOptions, recording: Recording | None, notes: list[str], unnamed: str
) -> LabelSet:
    """The file's marks that have a label. If it has no classes at all, they are `unnamed`."""
    label_set = _parse(path, options, recording, notes)
    if label_set.classless and not any(mark.label.strip() for mark in label_set.marks):
        label_set.marks = [mark._replace(label=unnamed) for mark in label_set.marks]
    blank, key = {"", *map(class_key, as_list(options.unlabelled))}, cache(class_key)
    labelled = [mark for mark in label_set.marks if key(mark.label) not in blank]
    if label_set.marks and not labelled:
        notes.append(f"{path.name} has places but no class beside any. Type one for each.")
    label_set.marks = labelled
    return label_set


def _parse(
    path: Path, options: ReadOptions, recording: Recording | None, notes: list[str]
) -> LabelSet:
    if eaf.is_xml(path):
        parts = [] if recording is None else recording.parts
        return eaf.read_eaf(path, [part for part, _ in parts], notes)
    lines = _lines(path, options, notes)
    if textgrid.is_textgrid(lines):
        return textgrid.read_textgrid(path, lines)
    if label_studio.is_json(lines):
        return label_studio.read_json(path, lines, options, recording, notes)
    if label_studio.is_label_studio_csv(lines):
        return label_studio.read_label_studio_csv(path, lines)
    if headerless.is_rttm(path, lines):
        return headerless.read_rttm(path, lines)
    if label_set := instants.read_instants(path, lines, recording):
        return label_set
    # An Audacity label may say "start" or "label", and is no heading for that.
    if not headerless.is_audacity(lines) and (
        label_set := read_table(path, lines, options, recording, notes)
    ):
        return label_set
    in_seconds = recording is not None and recording.time_name == "seconds"
    if label_set := headerless.read_headerless(path, lines, in_seconds):
        return label_set
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        if recording is not None and len(recording.parts) > 1:  # one of many may have no events
            return LabelSet(path, "time")
        raise ValueError(f"{path} is empty. {HELP}")
    fields = ANY_DELIMITER.split(first)
    if any(map(is_time, fields)):
        raise ValueError(f"{path} has no header. {HELP}")
    raise ValueError(f"{path} has the columns {listed(fields)}. {HELP}")
