"""Choose the reader for each path, join what they read, then add the label files."""

from dataclasses import replace
from pathlib import Path

from trg_torch.readers import suffixes
from trg_torch.readers.classes import Classes
from trg_torch.readers.folders import find_recordings, require_file
from trg_torch.readers.joining import SharedStore, join
from trg_torch.readers.labels.label_file import apply_labels
from trg_torch.readers.media.images import read_images
from trg_torch.readers.media.video import read_video
from trg_torch.readers.options import ReadOptions, as_list, moves_labels
from trg_torch.readers.recording import Layout, Recording, clock_breaks
from trg_torch.readers.scaling import scale_columns
from trg_torch.readers.summary import summarise
from trg_torch.readers.tables.loaded import DataTable
from trg_torch.readers.tables.pose import open_pose, with_a_row_a_frame
from trg_torch.readers.tables.signals import open_edf, open_wfdb
from trg_torch.readers.tables.table import open_text, read_table
from trg_torch.readers.tables.time_column import set_rate
from trg_torch.readers.text.sheets import sheet_as_csv

_CONVERT_FIRST = {
    **dict.fromkeys((".json", ".jsonl"), "Save it as CSV"),
    **dict.fromkeys(suffixes.IMAGE_SUFFIXES, "Give the folder, with one image per frame"),
}
_TABLE_OPTIONS = ("columns", "ignore_columns", "time_column")
_MOST_OPEN_FILES = 50


def read_any(given: list[Path], options: ReadOptions, layout: Layout | None) -> Recording:
    notes: list[str] = []
    paths = find_recordings(given, options, notes)
    for name in as_list(options.label_file):
        require_file(Path(name).expanduser())
    for flag, rate in (("--rate", options.rate), ("--label-rate", options.label_rate)):
        if rate is not None and not 1e-9 < rate < 1e12:
            raise ValueError(f"{flag} takes the frames a second, such as 25, not {rate}.")

    classes, store = Classes(options, layout), SharedStore()
    parts: list[Recording] = []
    like = layout
    for path in paths:
        classes.next_file()
        parts.append(part := _read(path, options, like, classes))
        part.layout["kind"] = part.kind
        if rate := options.rate or (part.seconds is None and (layout or {}).get("given_rate")):
            set_rate(part, rate)
        if part.seconds is not None:
            part.breaks = sorted({*part.breaks, *clock_breaks(part.seconds, part.breaks)})
        if len(parts) > _MOST_OPEN_FILES:
            store.take(part)
        like = like or _for_later_files(path, part)

    recording = join(paths, parts)
    recording.notes[:0] = summarise(recording) + notes
    if "columns" in recording.layout:
        scale_columns(recording, options.scaling, layout)
    numbered = any(stated.frame_numbers is not None for stated in recording.stated)
    recording.frames_are_positions = not (moves_labels(options) or numbered)
    apply_labels(recording, options, classes)
    classes.finish(recording)
    return recording


def _for_later_files(path: Path, first: Recording) -> Layout:
    """The first file's layout, with values for a column that a later file leaves empty."""
    frame = first.read(slice(1))[0]
    return {**first.layout, "ranges": None, "first_file": str(path), "first_frame": frame}


def _read(path: Path, options: ReadOptions, layout: Layout | None, classes: Classes) -> Recording:
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in suffixes.VIDEO_SUFFIXES | suffixes.AUDIO_SUFFIXES:
        _refuse_table_options(path, options)
    if path.is_dir():
        return read_images(path, options, layout)
    if suffix in suffixes.VIDEO_SUFFIXES:
        return read_video(path, options, layout)
    # pandas, scipy.signal and torchaudio take a while to import, and most runs need none.
    if suffix in suffixes.ARRAY_SUFFIXES:
        from trg_torch.readers.arrays.frames import read_arrays

        return read_arrays(path, options, layout, classes)
    if suffix in suffixes.AUDIO_SUFFIXES:
        from trg_torch.readers.media.audio import read_audio

        return read_audio(path, options, layout)
    suffixes.refuse_known_format(path)
    if suffix in _CONVERT_FIRST:
        raise ValueError(f"{path}: a {suffix} file is not read. {_CONVERT_FIRST[suffix]}.")
    notes: list[str] = []
    return read_table(_open_table(path, options, layout, notes), options, layout, classes, notes)


def _open_table(
    path: Path, options: ReadOptions, layout: Layout | None, notes: list[str]
) -> DataTable:
    suffix = path.suffix.lower()
    if suffix in suffixes.ARROW_SUFFIXES:
        from trg_torch.readers.tables.parquet import open_parquet

        return open_parquet(path)
    if suffix in suffixes.EDF_SUFFIXES:
        return open_edf(path, notes)
    if suffix == ".hea" or (suffix == ".dat" and path.with_suffix(".hea").is_file()):
        return open_wfdb(path)
    if suffix in suffixes.POSE_SUFFIXES:
        return open_pose(path)
    if suffix in suffixes.SHEET_SUFFIXES:
        text = sheet_as_csv(path, options.variable, notes)
        return open_text(path, replace(options, delimiter=","), layout, notes, text)
    return with_a_row_a_frame(open_text(path, options, layout, notes), layout)


def _refuse_table_options(path: Path, options: ReadOptions) -> None:
    if options.label_column is not None and not options.label_file:
        raise ValueError(f"{path} has no columns. Give its labels with --label-file.")
    for name in _TABLE_OPTIONS:
        if getattr(options, name) is not None:
            raise ValueError(f"{path} has no columns. Leave out --{name.replace('_', '-')}.")
