"""Read users' recordings: tables, arrays, audio, video and folders of images."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trg_torch.readers.options import EncoderOptions, ReadOptions

if TYPE_CHECKING:
    from trg_torch.readers.recording import Recording

__all__ = ["EncoderOptions", "ReadOptions", "open_recording", "recordings_in"]

_Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def open_recording(
    path: _Paths, options: ReadOptions | None = None, *, layout: dict[str, Any] | None = None
) -> Recording:
    """Check whole files, count their frames and read their labels.

    Args:
        path: A table, an array, a sound, a video or a folder of images. A list or a folder of
            these is joined into one recording, with one list of classes and one scaling.
        options: What cannot be detected from the files.
        layout: The `.layout` of the training data, to read new data in the same way. A column
            that lies far outside its training range gives a warning.

    Raises:
        ValueError: The content cannot be used; the message names the place and the mend.
        OSError: A file cannot be opened.
    """
    # Imported late, so that `--help` does not wait for torch.
    from trg_torch.readers.formats import read_any

    return read_any(_as_paths(path), options or ReadOptions(), layout)


def recordings_in(paths: _Paths, options: ReadOptions | None = None) -> list[Path]:
    """The recordings that `open_recording` would join, in order.

    A folder gives its recordings, without label files and litter; a folder of images is one
    recording. The label files that `options` names are left out.
    """
    from trg_torch.readers.folders import find_recordings

    return find_recordings(_as_paths(paths), options or ReadOptions(), [])


def _as_paths(given: _Paths) -> list[Path]:
    names = [given] if isinstance(given, str | os.PathLike) else given
    return [Path(name).expanduser() for name in names]
