"""A labelling as files, with the places that its recording gives the frames."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from trg_torch.readers.joining import join_clocks
from trg_torch.readers.recording import Recording
from trg_torch.report.predictions import write_predictions
from trg_torch.report.segments import write_segments
from trg_torch.timeline.labelling import Labelling

Style = Literal["csv", "audacity", "raven"]
SEGMENT_FILES: dict[Style, str] = {
    "csv": "segments.csv",
    "audacity": "segments.txt",
    "raven": "segments.selections.txt",
}


class Places(NamedTuple):
    """As in `Recording`, without the frames."""

    times: np.ndarray | None
    time_name: str | None
    seconds: np.ndarray | None
    parts: list[tuple[Path, int]]

    @classmethod
    def of(cls, recording: Recording) -> Places:
        return cls(recording.times, recording.time_name, recording.seconds, recording.parts)

    @classmethod
    def joined(cls, files: Sequence[Places], bounds: Sequence[int]) -> Places:
        """Those of single files, one after the other."""
        parts = [(file.parts[0][0], start) for file, start in zip(files, bounds, strict=False)]
        return cls(*join_clocks(files, np.diff(bounds).tolist()), parts)

    @property
    def columns(self) -> dict[str, Any]:
        """The arguments that name a frame in a CSV file."""
        return {"times": self.times, "time_name": self.time_name, "parts": self.parts}


def write_labelling(
    path: str | Path, labelling: Labelling, class_names: Sequence[str], places: Places
) -> None:
    columns = torch.from_numpy(labelling.classes), torch.from_numpy(labelling.confidence)
    write_predictions(path, [columns], class_names, **places.columns)


def write_segment_file(
    path: str | Path,
    labelling: Labelling,
    class_names: Sequence[str],
    places: Places,
    style: Style,
    background: int | None = None,
) -> list[Path]:
    """The `background` has no peaks, and is left blank in the tools' files."""
    segments, peaks = labelling.segments(), labelling.peaks()
    is_event = segments.classes != background
    kept = is_event | (style == "csv")
    starts, ends, classes, confidence = (column[kept] for column in segments)
    more: dict[str, Any] = places._asdict() | {
        "peaks": None if peaks is None else np.where(is_event, peaks, -1)[kept]
    }
    return write_segments(path, starts, ends, classes, confidence, class_names, style=style, **more)


def write_epochs(
    path: Path, labelling: Labelling, edges: np.ndarray, class_names: Sequence[str], places: Places
) -> None:
    """As segments, with a row for each epoch."""
    epochs = Labelling(labelling.classes, labelling.confidence, edges)
    write_segment_file(path, epochs, class_names, places, "csv")
