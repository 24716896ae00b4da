"""Tell the recordings in a folder from its label files and litter."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from trg_torch.readers import suffixes
from trg_torch.readers.classes import LABEL_NAMES
from trg_torch.readers.names import listed, natural_key, words
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.text.delimited import TextTable
from trg_torch.readers.text.numbers import any_number, is_missing, is_value

# The kind with the most files is the folder's; of equals, the first.
_KINDS = (
    suffixes.VIDEO_SUFFIXES - suffixes.IMAGE_SUFFIXES,
    suffixes.AUDIO_SUFFIXES,
    {".hea", *suffixes.EDF_SUFFIXES},
    suffixes.POSE_SUFFIXES,
    suffixes.TEXT_SUFFIXES | suffixes.ARROW_SUFFIXES | suffixes.SHEET_SUFFIXES,
    suffixes.ARRAY_SUFFIXES,
    suffixes.IMAGE_SUFFIXES,
)
_STARTS, _ENDS = {"start", "begin", "onset", "from"}, {"end", "stop", "offset", "to", "duration"}
_PLACES = {"position", "frame", "index", "row", "time", "timestamp", "seconds", "t", "confidence"}
_ANNOTATORS = (["observation", "id"], ["annotator"])  # BORIS and Label Studio
_PAPERS = {"readme", "license", "licence", "changelog", "notes", "sha256sums", "md5sums"}


def find_recordings(paths: list[Path], options: ReadOptions, notes: list[str]) -> list[Path]:
    """The paths, with each folder of recordings replaced by them, in natural order."""
    label_files = {Path(name).expanduser().resolve() for name in as_list(options.label_file)}

    def is_data(path: Path) -> bool:
        return path.resolve() not in label_files and not _is_labels_or_prose(path, options)

    recordings: list[Path] = []
    for path in paths:
        if path.is_dir():
            inside = _in_folder(path, is_data, notes)
            if not inside:
                names = sorted(entry.name for entry in path.iterdir())
                raise ValueError(
                    f"{path} has no images and no recordings (it has "
                    f"{listed(names) or 'nothing'}). Name the files to read."
                )
            recordings += inside
        else:
            require_file(path)
            # A pattern such as *.csv takes in the label file too.
            recordings += [path] * (len(paths) == 1 or path.resolve() not in label_files)
    if not recordings:
        raise ValueError("no recording was given. Name a file or a folder with --data.")
    return recordings


def require_file(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file. Save the data to one first.")


def _in_folder(folder: Path, is_data: Callable[[Path], bool], notes: list[str]) -> list[Path]:
    entries = [path for path in folder.iterdir() if not path.name.startswith((".", "~$", "__"))]
    entries.sort(key=lambda path: (natural_key(path.stem)[0], path.name))
    files = [path for path in entries if path.is_file() and is_data(path)]
    kinds = [[path for path in files if path.suffix.lower() in kind] for kind in _KINDS]
    recordings = max(kinds, key=len)
    if recordings and recordings is kinds[-1]:
        return [folder]
    if not recordings:  # a folder for each subject or clip; a run's own folder is none
        for inner in entries:
            if inner.is_dir() and not inner.is_symlink() and not (inner / "model.ckpt").exists():
                recordings += _in_folder(inner, is_data, notes)
    used = {path.relative_to(folder).parts[0] for path in recordings}
    if recordings and (skipped := [path.name for path in entries if path.name not in used]):
        notes.append(f"In {folder}, not read as recordings: {listed(skipped)}.")
    return recordings


def _is_prose(path: Path) -> bool:
    """Whether a file that need not be a table has few numbers among its last words."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4096))
        tail = file.read().replace(b"\0", b"").decode("latin-1")
    tokens = re.findall(r"[^\s,;|=:\"]+", tail)
    few = sum(is_value(token) or is_missing(token) for token in tokens) < len(tokens) / 4
    return not path.stat().st_size or (few and path.suffix.lower() in (".txt", ".log"))


def _is_labels_or_prose(path: Path, options: ReadOptions) -> bool:
    """Whether a file holds no measurements: no numbers, or only those that name places."""
    if path.suffix.lower() in suffixes.EDF_SUFFIXES:  # a hypnogram has only annotations
        with path.open("rb") as file:
            return bool(re.fullmatch(rb"1   [EB]DF Annotations ", file.read(272)[252:]))
    if path.suffix.lower() not in suffixes.TEXT_SUFFIXES:
        return False
    if _PAPERS & set(words(path.stem)[:1]) or _is_prose(path):
        return True
    try:
        table = TextTable(path, options, [*LABEL_NAMES, *_PLACES, *_STARTS], [])
    except ValueError:
        return False  # it may be a damaged recording, and reading it says where
    rows = [row for row in table.sample[:50] if row[0] != "\\"]  # Audacity's frequencies
    values = np.array([[any_number(field) for field in row] for row in rows], dtype=float, ndmin=2)
    numeric = np.flatnonzero(np.isfinite(values).any(axis=0)).tolist()
    if not table.named:
        return not numeric or _are_spans(values, numeric)
    if len(table.names) == 3 and None not in map(any_number, table.names[:2]):
        return True  # a first span that was taken for a header
    names = [words(name) for name in table.names]
    heads = {word for name in names for word in name[:1] + name[-1:]}
    if (heads & _STARTS and heads & _ENDS) or any(name in names for name in _ANNOTATORS):
        return True
    return all(
        set(names[i]) <= {*_PLACES, "s"}
        or names[i][-1] == "id"
        or " ".join(names[i]) in LABEL_NAMES
        for i in numeric
    )


def _are_spans(values: np.ndarray, numeric: list[int]) -> bool:
    """Whether a start and an end are the only numbers, but for classes that are numbers."""
    if len(numeric) < 2 or values.shape[1] < 3:
        return False
    start, end = values[:, numeric[:2]].T
    in_turn = (np.diff(start) >= 0).all() and (np.diff(end) > 0).all() and values.shape[1] == 3
    # Two sensors, of which one always reads higher, go down as often as up.
    worded = len(numeric) == 2 and (np.diff(start) < 0).sum() <= len(start) / 4
    return bool((start <= end).all() and (in_turn or worded))
