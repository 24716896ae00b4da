"""The one path that all labels take: pick their tier, place them, settle overlaps, and report."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from trg_torch.readers.classes import Classes, class_key
from trg_torch.readers.intervals import LabelSet, as_typed
from trg_torch.readers.labels.annotations import INSTANTS
from trg_torch.readers.labels.formats import read_label_file
from trg_torch.readers.labels.overlaps import paint
from trg_torch.readers.labels.places import OUTSIDE, locate
from trg_torch.readers.labels.tiers import of_one_kind, pick_tiers, tiers_of
from trg_torch.readers.names import counted, listed, matching, quoted
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import LabelSource, Recording, Stated

ANSWERS_SUFFIX, _SUGGESTIONS = ".labels.csv", "label_next"
_MOST_SHOWN = 50


def apply_labels(recording: Recording, options: ReadOptions, classes: Classes) -> None:
    """Write the data's own annotations, then each label file, over the label column."""
    _apply_column(recording, options, classes)
    annotations = (stated.annotations for stated in recording.stated)
    label_sets = [own for own in annotations if own and own.intervals]
    if label_sets:
        own, *others = label_sets
        own.intervals += [interval for other in others for interval in other.intervals]
        rivals = [name for name in as_list(options.label_file) if not _holds_answers(Path(name))]
        if (rivals or recording.sources) and not matching(tiers_of(own), str(options.label_column)):
            reads = min(tiers_of(own), key=INSTANTS.__eq__)
            own.leave_out(f"beside other labels (--label-column {reads} reads them)", bool)
        _apply(own, recording, options, classes, embedded=True)
        if own.intervals:
            recording.layout["label_column"] = ",".join(tiers_of(own))
    for name in as_list(options.label_file):
        label_sets.append(apply_label_file(Path(name).expanduser(), recording, options, classes))
    known: list[LabelSet | Stated] = [*label_sets, *recording.stated]
    if options.label_column is not None and not any(source.picked for source in known):
        names = dict.fromkeys(name for source in known for name in source.columns if name)
        raise ValueError(
            f"no tier, subject or column is called {quoted(options.label_column)} "
            f"(--label-column). There are {listed(names, 30) or 'none, so leave the flag out'}."
        )


def apply_label_file(
    path: Path, recording: Recording, options: ReadOptions, classes: Classes
) -> LabelSet:
    label_set = read_label_file(path, options, recording)
    label_set.ours |= is_from_the_page(path)
    return _apply(label_set, recording, options, classes)


def history_of(answers: Path) -> Path:
    return answers.with_name(f".{answers.name}.history")


def is_from_the_page(path: Path) -> bool:
    """Its frames are then positions, whatever numbers the data gives its own."""
    return path.name.endswith(ANSWERS_SUFFIX) or history_of(path.resolve()).exists()


def classes_named(path: Path, options: ReadOptions) -> set[str]:
    """The keys of the file's labels, or of all its words if it cannot be read on its own."""
    with suppress(ValueError):
        intervals = read_label_file(path, options, None).intervals
        return set(map(class_key, {interval.label for interval in intervals})) - {""}
    text = path.read_bytes().replace(b"\0", b"").decode(errors="ignore")
    return set(map(class_key, re.split(r'[\t;|,"\n]', text))) - {""}


def _holds_answers(path: Path) -> bool:
    return path.name.startswith(_SUGGESTIONS) or path.name.endswith(ANSWERS_SUFFIX)


def _unwanted(names: Iterable[str], options: ReadOptions) -> set[str]:
    names, patterns = set(names), as_list(options.keep_classes)
    return names.difference(*(matching(names, p) for p in patterns)) if patterns else set()


def _apply_column(recording: Recording, options: ReadOptions, classes: Classes) -> None:
    """Its labels have their frames already."""
    codes = recording.labels.numpy()
    edges = np.flatnonzero(np.diff(codes, prepend=-2, append=-2))
    spans = np.column_stack([edges[:-1], edges[1:]])[codes[edges[:-1]] >= 0]
    named = {classes.spelling(code): code for code in np.unique(codes[spans[:, 0]])}
    if unwanted := [named[name] for name in _unwanted(named, options)]:
        codes[dropped := np.isin(codes, unwanted)] = -1
        recording.notes.append(f"--keep-classes leaves out the labels of {dropped.sum():,} rows.")
    if len(spans := spans[codes[spans[:, 0]] >= 0]):
        source = LabelSource("The label column", spans)
        _add_source(source, codes[spans[:, 0]], int((codes >= 0).sum()), recording, classes)


def _apply(
    label_set: LabelSet,
    recording: Recording,
    options: ReadOptions,
    classes: Classes,
    *,
    embedded: bool = False,
) -> LabelSet:
    name, elsewhere = label_set.path.name, any(stated.picked for stated in recording.stated)
    pick_tiers(label_set, options, elsewhere=elsewhere, embedded=embedded)
    if not any(interval.label.strip() for interval in label_set.intervals):
        if label_set.classless:
            label_set.intervals = [i._replace(label=classes.unnamed) for i in label_set.intervals]
        elif label_set.intervals:
            recording.notes.append(f"{name} has places but no class beside any. Type one for each.")
            label_set.intervals = []
    label_set.leave_out("without a class", lambda interval: not interval.label.strip())
    texts, answers = {i.label for i in label_set.intervals}, _holds_answers(label_set.path)
    blank, unwanted = set(filter(classes.is_blank, texts)), _unwanted(texts, options)
    label_set.leave_out("that --unlabelled names", lambda i: i.label in blank)
    label_set.leave_out("not among --keep-classes", lambda i: i.label in unwanted and not answers)
    label_set.leave_out("without a time", lambda i: not (i.start or i.end))

    spans = of_one_kind(label_set, locate(label_set, recording, options))
    labels = [as_typed(interval.label) for interval in label_set.intervals]
    if label_set.ours or not label_set.typed:
        classes.keep_apart(labels)
    codes = np.array([classes.code(label, label_set.path) for label in labels], np.int64)
    owners = paint(label_set, spans, codes, len(recording))
    labelled, before = owners >= 0, recording.labels.numpy()
    if changed := ((before[labelled] != codes[owners[labelled]]) & (before[labelled] >= 0)).sum():
        label_set.notes.append(f"overrides earlier labels on {counted(int(changed), 'frame')}.")
    before[labelled] = codes[owners[labelled]]

    reasons = []
    for reason, lines in label_set.left_out.items():
        where = f"{label_set.counter}(s) {listed(sorted(set(lines)))}"
        reasons.append(f"{counted(len(lines), 'label')} {reason}, {where}")
    remarks, failure = [*label_set.notes, *(f"left out {reason}." for reason in reasons)], ""
    if (reasons or len(spans)) and not (labelled.any() or embedded):
        failure = f"No label of {name} could be placed: {' '.join(remarks[-(len(reasons) or 1) :])}"
        if OUTSIDE in label_set.left_out:
            raise ValueError(failure)
    source = LabelSource(name, spans, frozenset(), label_set.exported, answers, failure)
    _add_source(source, codes, int(labelled.sum()), recording, classes)
    recording.notes += [f"{name}: {remark}" for remark in dict.fromkeys(remarks)]
    return label_set


def _add_source(
    source: LabelSource, codes: np.ndarray, count: int, recording: Recording, classes: Classes
) -> None:
    """The first label of each class is shown as it was placed, so that a wrong unit shows."""
    recording.sources.append(source._replace(classes=classes.keys(codes)))
    order = np.argsort(source.spans[:, 0], kind="stable")
    firsts = order[np.sort(np.unique(codes[order], return_index=True)[1])]
    places = (
        f"{quoted(classes.spelling(codes[i]))} at {recording.describe(*source.spans[i])}"
        for i in firsts
    )
    shown = f" First of each class: {listed(places, _MOST_SHOWN, quotes=False)}." * bool(count)
    recording.notes.append(f"{source.name} labels {counted(count, 'frame')}.{shown}")
