"""Choose the reader for each path, join what they read, then add the label files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trg_torch.readers.classes import Classes
from trg_torch.readers.folders import (
    ARRAY_SUFFIXES,
    ARROW_SUFFIXES,
    EDF_SUFFIXES,
    SHEET_SUFFIXES,
    find_recordings,
    require_file,
)
from trg_torch.readers.joining import SharedStore, join
from trg_torch.readers.labels.label_file import apply_label_file
from trg_torch.readers.media.images import IMAGE_SUFFIXES, read_images
from trg_torch.readers.media.suffixes import AUDIO_SUFFIXES, VIDEO_SUFFIXES
from trg_torch.readers.media.video import read_video
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import LabelSource, Layout, Recording, clock_breaks
from trg_torch.readers.scaling import scale_columns
from trg_torch.readers.summary import summarise
from trg_torch.readers.tables.edf import open_edf
from trg_torch.readers.tables.loaded import DataTable
from trg_torch.readers.tables.sheets import sheet_as_csv
from trg_torch.readers.tables.table import open_text, read_table

_CONVERT_FIRST = {
    **dict.fromkeys((".json", ".jsonl"), "Save it as CSV"),
    **dict.fromkeys((".h5", ".hdf5", ".pt", ".pkl"), "Save its arrays with numpy.savez"),
    **dict.fromkeys((".gz", ".zip", ".bz2", ".xz"), "Unpack it first"),
    **dict.fromkeys(IMAGE_SUFFIXES, "Give the folder, with one image per frame"),
}
_TABLE_OPTIONS = ("columns", "ignore_columns", "time_column")
_MOST_OPEN_FILES = 50


def read_any(given: list[Path], options: ReadOptions, layout: Layout | None) -> Recording:
    notes: list[str] = []
    paths = find_recordings(given, options, notes)
    label_files = [Path(name).expanduser() for name in as_list(options.label_file)]
    for label_file in label_files:
        require_file(label_file)

    classes, store = Classes(options, layout), SharedStore()
    parts: list[Recording] = []
    like = layout
    for path in paths:
        classes.next_file()
        parts.append(part := _read(path, options, like, classes))
        part.layout["kind"] = part.kind
        if part.seconds is None and part.kind in ("audio", "video"):
            part.seconds = np.asarray(part.times, dtype=np.float64)
        if part.seconds is not None:
            part.breaks = sorted({*part.breaks, *clock_breaks(part.seconds, part.breaks)})
        if len(parts) > _MOST_OPEN_FILES:
            store.take(part)
        like = like or _for_later_files(path, part)

    recording = join(paths, parts)
    recording.notes[:0] = summarise(recording) + notes
    if "columns" in recording.layout:
        scale_columns(recording, options.scaling, layout)
    if (codes := recording.labels.numpy()).max() >= 0:
        edges = np.flatnonzero(np.diff(codes, prepend=-2, append=-2))
        spans = np.column_stack([edges[:-1], edges[1:]])[codes[edges[:-1]] >= 0]
        recording.sources.append(LabelSource("The label column", spans, classes.keys(codes)))
    timed = recording  # a copy shares the labels and the notes
    if recording.times is None and recording.seconds is not None:  # from a stated rate
        timed = replace(recording, times=recording.seconds, time_name="seconds")
    for label_file in label_files:
        apply_label_file(label_file, timed, options, classes)
    classes.finish(recording)
    return recording


def _for_later_files(path: Path, first: Recording) -> Layout:
    """The first file's layout, with values for a column that a later file leaves empty."""
    frame = first.read(slice(1))[0]
    return {**first.layout, "ranges": None, "first_file": str(path), "first_frame": frame}


def _read(path: Path, options: ReadOptions, layout: Layout | None, classes: Classes) -> Recording:
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in VIDEO_SUFFIXES | AUDIO_SUFFIXES:
        _refuse_table_options(path, options)
    if path.is_dir():
        return read_images(path, options, layout)
    if suffix in VIDEO_SUFFIXES:
        return read_video(path, options, layout)
    # pandas, scipy.signal and torchaudio take a while to import, and most runs need none.
    if suffix in ARRAY_SUFFIXES:
        from trg_torch.readers.arrays.frames import read_arrays

        return read_arrays(path, options, layout, classes)
    if suffix in AUDIO_SUFFIXES:
        from trg_torch.readers.media.audio import read_audio

        return read_audio(path, options, layout)
    if suffix in _CONVERT_FIRST:
        raise ValueError(f"{path}: a {suffix} file is not read. {_CONVERT_FIRST[suffix]}.")
    notes: list[str] = []
    return read_table(_open_table(path, options, layout, notes), options, layout, classes, notes)


def _open_table(
    path: Path, options: ReadOptions, layout: Layout | None, notes: list[str]
) -> DataTable:
    suffix = path.suffix.lower()
    if suffix in ARROW_SUFFIXES:
        from trg_torch.readers.tables.parquet import open_parquet

        return open_parquet(path)
    if suffix in EDF_SUFFIXES:
        return open_edf(path, options, notes)
    if suffix in SHEET_SUFFIXES:
        text = sheet_as_csv(path, options.variable, notes)
        return open_text(path, replace(options, delimiter=","), layout, notes, text)
    return open_text(path, options, layout, notes)


def _refuse_table_options(path: Path, options: ReadOptions) -> None:
    if options.label_column is not None and not options.label_file:
        raise ValueError(f"{path} has no columns. Give its labels with --label-file.")
    for name in _TABLE_OPTIONS:
        if getattr(options, name) is not None:
            raise ValueError(f"{path} has no columns. Leave out --{name.replace('_', '-')}.")
