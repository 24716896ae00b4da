"""A list of instants in a single column, with or without a heading."""

from pathlib import Path

from trg_torch.readers.labels.headings import read_headings
from trg_torch.readers.labels.marks import LabelSet, Mark, is_time
from trg_torch.readers.labels.rows import is_remark
from trg_torch.readers.recording import Recording


def read_instants(path: Path, lines: list[str], recording: Recording | None) -> LabelSet | None:
    """None if the file is something else."""
    rows = [(number, line.strip().strip('"')) for number, line in enumerate(lines, 1)]
    rows = [(number, text) for number, text in rows if text and not is_remark([text])]
    heading = rows.pop(0)[1] if rows and not is_time(rows[0][1]) else None
    # Without a heading, 1,5 may as well be a place and its class.
    others = "\t;|" + "," * (heading is None or "," in heading)
    if not rows or any(mark in text for _, text in rows for mark in others):
        return None
    if heading is None and not all(is_time(text) for _, text in rows):
        return None
    timed = recording is not None and recording.times is not None and recording.kind != "images"
    label_set = LabelSet(path, "time" if timed else "position", classless=True, delimiter=";")
    if heading is not None:
        roles = read_headings([heading], None, recording.time_name if recording else None)
        role = next((role for role in roles if role.split()[0] in ("time", "start")), None)
        if role is None:
            return None
        label_set.form = "position" if "frame" in role else "time"
        label_set.unit = roles[role][0].unit
    elif timed and all(text.isdecimal() for _, text in rows):
        raise ValueError(
            f"{path} has whole numbers, which could be times or frames. Add a first line that says "
            "time or position."
        )
    label_set.marks = [Mark(number, "", text) for number, text in rows]
    return label_set
