"""A labelling as files, with the places that its recording gives the frames."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from trg_torch.readers.recording import TEXT, Recording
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
        """Those of single files, one after the other. A file without a clock gets empty times."""
        timed = [own for own in files if own.times is not None]
        times = [
            np.full(end - start, "", TEXT) if own.times is None else own.times
            for own, (start, end) in zip(files, pairwise(bounds), strict=True)
        ]
        if len({own.dtype for own in times}) > 1:
            times = [own.astype(TEXT) for own in times]
        seconds = [own.seconds for own in files if own.seconds is not None]
        return cls(
            np.concatenate(times) if timed else None,
            timed[0].time_name if timed else None,
            np.concatenate(seconds) if len(seconds) == len(files) else None,
            [(own.parts[0][0], start) for own, start in zip(files, bounds, strict=False)],
        )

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
    path: str | Path, labelling: Labelling, class_names: Sequence[str], places: Places, style: Style
) -> list[Path]:
    return write_segments(path, *labelling.segments(), class_names, **places._asdict(), style=style)
