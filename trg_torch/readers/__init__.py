"""Read users' recordings: tables, arrays, audio, video and folders of images."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from trg_torch.readers.options import ReadOptions

if TYPE_CHECKING:
    from trg_torch.readers.recording import Recording

__all__ = ["ReadOptions", "open_recording"]


def open_recording(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    layout: dict[str, Any] | None = None,
) -> Recording:
    """Check a whole file, count its frames and read its labels.

    Args:
        path: A table, an array, a sound, a video or a folder of images.
        options: What cannot be detected from the file.
        layout: The `.layout` of the training data, to read new data in the same way.

    Raises:
        ValueError: The content cannot be used; the message names the place and the mend.
        OSError: The file cannot be opened.
    """
    # Imported late, so that `--help` does not wait for torch.
    from trg_torch.readers.formats import read_any

    return read_any(path, options or ReadOptions(), layout)
