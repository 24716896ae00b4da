"""Fill missing values with the previous one."""

import numpy as np

from trg_torch.readers.names import listed
from trg_torch.readers.recording import Layout, Recording
from trg_torch.readers.storage import DiskArray, in_blocks


def fill_gaps(recording: Recording, trained: Layout | None, source: object) -> None:
    """Make `read` repeat the last value before a gap, and `read_with_gaps` give NaN there."""
    raw, count, width = recording.read, len(recording), recording.layout["width"]
    columns, previous, missing = np.arange(width), np.full(width, np.nan), np.zeros(width, int)
    for block in in_blocks(raw, count, width):  # gaps at the very top take the first value below
        known = np.isfinite(block)
        missing += (~known).sum(axis=0)
        first = block[known.argmax(axis=0), columns]
        previous = np.where(np.isfinite(previous), previous, first)
    if len(unseen := np.flatnonzero(~np.isfinite(previous))):
        names = listed(recording.layout["columns"][i] for i in unseen)
        if (usual := _usual_values(trained)) is None:
            raise ValueError(
                f"{source} has no value at all in column(s) {names}. Leave them out with "
                "--ignore-columns."
            )
        previous[unseen] = usual[unseen]
        recording.notes.append(f"With no value at all, and held at a usual one: {names}.")

    filled = DiskArray.empty(raw(slice(1)).dtype, (width,))
    for block in in_blocks(raw, count, width):
        latest = np.maximum.accumulate(np.isfinite(block) * np.arange(1, len(block) + 1)[:, None])
        block = np.vstack([previous, block])[latest, columns]
        previous = block[-1]
        filled.append(block)

    def with_gaps(rows: slice) -> np.ndarray:
        block = raw(rows)
        return np.where(np.isfinite(block), block, np.nan)

    recording.read, recording.read_with_gaps = filled.__getitem__, with_gaps
    names = listed(recording.layout["columns"][i] for i in np.flatnonzero(missing))
    recording.notes.append(
        f"{missing.sum():,} missing value(s), {missing.sum() / (count * width):.1%} of all, are "
        f"read as gaps, in column(s) {names}."
    )


def _usual_values(trained: Layout | None) -> np.ndarray | None:
    trained = trained or {}
    if trained.get("scaling"):
        return np.array(trained["scaling"]["centre"])
    if trained.get("ranges"):
        return np.mean([trained["ranges"]["low"], trained["ranges"]["high"]], axis=0)
    return np.array(trained["first_frame"]) if "first_frame" in trained else None
