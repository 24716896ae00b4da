"""Read a recording with labels, and look at the result."""

from itertools import groupby
from pathlib import Path

from trg_torch.readers import ReadOptions, open_recording


def read(data, text=None, name="labels.txt", layout=None, **options):
    if text is not None:
        Path(name).write_text(text, "utf-8")
        options["label_file"] = name
    return open_recording(data, ReadOptions(**options), layout=layout)


def runs(recording):
    """Each labelled run's class, first frame and the frame after its last."""
    found, at = [], 0
    for code, run in groupby(recording.labels.tolist()):
        first, at = at, at + len(list(run))
        found += [(recording.class_names[code], first, at)] if code >= 0 else []
    return found


def said(recording):
    return "\n".join(recording.notes)
