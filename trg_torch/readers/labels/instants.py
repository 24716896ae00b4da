"""A list of instants in a single column, with or without a heading."""

from pathlib import Path

from trg_torch.readers.labels.headings import read_headings
from trg_torch.readers.labels.marks import LabelSet, Mark, is_time
from trg_torch.readers.labels.rows import ANY_DELIMITER, is_remark
from trg_torch.readers.recording import Recording

_PLACES = "time", "start"


def read_instants(path: Path, lines: list[str], recording: Recording | None) -> LabelSet | None:
    """None if the file is something else."""
    rows = [(number, line.strip().strip('"')) for number, line in enumerate(lines, 1)]
    rows = [(number, text) for number, text in rows if text and not is_remark([text])]
    first = next((i for i, (_, text) in enumerate(rows) if is_time(text)), min(1, len(rows)))
    above = [text for _, text in rows[:first] if not ANY_DELIMITER.search(text)]
    # A title may stand above the heading, and a unit below it.
    above = [" ".join(above[-2:]), *above[::-1]]
    clock = recording.time_name if recording else None
    headings = (read_headings([text], None, clock).values() for text in above)
    heading = next((h for named in headings for h, *_ in named if h.role.startswith(_PLACES)), None)
    texts = [text for _, text in rows[first:]]
    if heading is None and (first or not texts or not all(map(is_time, texts))):
        return None
    # Without a heading, 1,5 may as well be a place and its class.
    if any(ANY_DELIMITER.search(text.replace(",", "") if heading else text) for text in texts):
        return None
    timed = recording is not None and recording.times is not None and recording.kind != "images"
    label_set = LabelSet(path, "time" if timed else "position", classless=True, delimiter=";")
    if heading is not None:
        label_set.form = "position" if "frame" in heading.role else "time"
        label_set.unit = heading.unit
    elif timed and all(map(str.isdecimal, texts)):
        raise ValueError(
            f"{path} has whole numbers, which could be times or frames. Add a first line that says "
            "time or position."
        )
    label_set.marks = [Mark(number, "", text) for number, text in rows[first:]]
    return label_set
