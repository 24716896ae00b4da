"""What every reader returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

Layout = dict[str, Any]
TEXT = np.dtypes.StringDType()


@dataclass(eq=False, repr=False)
class Recording:
    """A stream of T frames with its labels.

    Attributes:
        kind: "table", "array", "audio", "video" or "images".
        read: Gives the frames of a slice of positions.
        labels: (T,) int64 indices into `class_names`, -1 where unlabelled.
        layout: Plain values that let `open_recording` read new data in the same way.
        class_names: The classes, as written.
        times: (T,) seconds, the text of the time column, or image names.
        time_name: The heading for `times`.
        notes: One-line remarks on what was detected or left out, for the user to see.
        seconds: (T,) float64 on the recording's clock, if its unit is known.
        parts: Each file's path and its first frame, in order.
        breaks: Rising positions, none of them 0, at which the stream starts anew: at another file
            or after a long gap in the clock.
        read_with_gaps: Like `read`, with NaN for the values that `read` fills in, if there are any.
    """

    kind: str
    read: Callable[[slice], np.ndarray]
    labels: torch.Tensor
    layout: Layout
    class_names: list[str] = field(default_factory=list)
    times: np.ndarray | None = None
    time_name: str | None = None
    notes: list[str] = field(default_factory=list)
    seconds: np.ndarray | None = None
    parts: list[tuple[Path, int]] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    read_with_gaps: Callable[[slice], np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def rate(self) -> float | None:
        """Frames a second, if there is a clock."""
        if self.seconds is None:
            return None
        steps = np.abs(np.diff(self.seconds))
        if not steps.any():
            return None
        # A mean, since a coarse clock repeats its values; pauses are left out.
        return float(1 / steps[steps <= 10 * np.median(steps[steps > 0])].mean())

    def chunks(self, size: int, start: int = 0) -> Iterator[torch.Tensor]:
        """Yield `size` frames at a time from frame `start`; the last chunk may be shorter.

        Vectors come as (n, D), pictures as (n, H, W) or (n, 3, H, W) in [0, 1]. A frame's values
        depend on neither argument.
        """
        if size < 1 or start < 0:
            raise ValueError(f"chunks needs size >= 1 and start >= 0, got {size} and {start}.")
        for first in range(start, len(self), size):
            yield torch.from_numpy(np.ascontiguousarray(self.read(slice(first, first + size))))


def unlabelled(count: int) -> torch.Tensor:
    return torch.full((count,), -1, dtype=torch.int64, device="cpu")


def require_family(family: str, layout: Layout | None, source: object) -> None:
    """Refuse data whose frames are not of the sort that the model was trained on."""
    if layout is None:
        return
    if "frame_size" in layout:
        trained = "pictures"
    else:
        trained = "audio" if layout["kind"] == "audio" else "vectors"
    if family != trained:
        examples = {
            "pictures": "pictures (a video, a folder of images or an array of images)",
            "audio": "audio",
            "vectors": "rows of numbers (a table or a 2-D array)",
        }
        raise ValueError(
            f"{source} holds {examples[family]}, but the model was trained on "
            f"{examples[trained]}. Give it data of that kind, or train a model on this file."
        )
