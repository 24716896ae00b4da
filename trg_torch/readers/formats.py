"""Choose the reader for a path, then add the label files."""

import os
from pathlib import Path

from trg_torch.readers.classes import Classes
from trg_torch.readers.labels.label_file import apply_label_file
from trg_torch.readers.media.images import IMAGE_SUFFIXES, read_images
from trg_torch.readers.media.suffixes import AUDIO_SUFFIXES, VIDEO_SUFFIXES
from trg_torch.readers.media.video import read_video
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import Layout, Recording
from trg_torch.readers.tables.table import read_table

_ARRAYS = {".npy", ".npz", ".mat"}
_CONVERT_FIRST = {
    **dict.fromkeys((".xlsx", ".xls", ".ods", ".parquet", ".json", ".jsonl"), "Save it as CSV"),
    **dict.fromkeys((".h5", ".hdf5", ".pt", ".pkl"), "Save its arrays with numpy.savez"),
    **dict.fromkeys((".m4a", ".aac", ".wma"), "Save it as WAV or FLAC"),
    **dict.fromkeys((".gz", ".zip", ".bz2", ".xz"), "Unpack it first"),
    **dict.fromkeys(IMAGE_SUFFIXES, "Give the folder, with one image per frame"),
}
_TABLE_OPTIONS = ("columns", "ignore_columns", "time_column")


def read_any(
    path: str | os.PathLike[str], options: ReadOptions, layout: Layout | None
) -> Recording:
    path = Path(path).expanduser()
    label_files = [Path(name).expanduser() for name in as_list(options.label_file)]
    for needed in (path, *label_files):
        if not needed.exists():
            raise FileNotFoundError(f"{needed} does not exist. Check the path.")
        if not (needed.is_file() or (needed.is_dir() and needed is path)):
            raise ValueError(f"{needed} is not a regular file. Save the data to one first.")

    classes = Classes(options, layout)
    recording = _read(path, options, layout, classes)
    recording.parts = [(path, 0)]
    for label_file in label_files:
        apply_label_file(label_file, recording, options, classes)
    classes.finish(recording)
    recording.layout["kind"] = recording.kind
    return recording


def _read(path: Path, options: ReadOptions, layout: Layout | None, classes: Classes) -> Recording:
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in VIDEO_SUFFIXES | AUDIO_SUFFIXES:
        _refuse_table_options(path, options)
    if path.is_dir():
        return read_images(path, options, layout)
    if suffix in VIDEO_SUFFIXES:
        return read_video(path, options, layout)
    # scipy.io, scipy.signal and torchaudio take a while to import, and most runs need none.
    if suffix in _ARRAYS:
        from trg_torch.readers.arrays.frames import read_arrays

        return read_arrays(path, options, layout, classes)
    if suffix in AUDIO_SUFFIXES:
        from trg_torch.readers.media.audio import read_audio

        return read_audio(path, options, layout)
    if suffix in _CONVERT_FIRST:
        raise ValueError(f"{path}: a {suffix} file is not read. {_CONVERT_FIRST[suffix]}.")
    return read_table(path, options, layout, classes)


def _refuse_table_options(path: Path, options: ReadOptions) -> None:
    if options.label_column is not None and not options.label_file:
        raise ValueError(f"{path} has no columns. Give its labels with --label-file.")
    for name in _TABLE_OPTIONS:
        if getattr(options, name) is not None:
            raise ValueError(f"{path} has no columns. Leave out --{name.replace('_', '-')}.")
