"""Choose the reader for a path, then add the label files."""

import os
from pathlib import Path

from .classes import Classes
from .options import ReadOptions
from .recording import Layout, Recording
from .table import read_table


def read_any(
    path: str | os.PathLike[str], options: ReadOptions, layout: Layout | None
) -> Recording:
    classes = Classes(options, layout)
    recording = read_table(Path(path), options, layout, classes)
    classes.finish(recording)
    recording.layout["kind"] = recording.kind
    return recording
