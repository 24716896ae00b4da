"""A user's own recording as a task."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trg_torch.features.images import Gradients, Pixels
from trg_torch.readers import ReadOptions, open_recording
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.task import Task

_PICTURES_SAMPLED = 64


class RecordingTask(Task):
    """Its labels are those of the file, and nothing is held out."""

    def __init__(
        self, options: DataOptions, reading: ReadOptions, layout: dict[str, Any] | None = None
    ) -> None:
        super().__init__(options)
        self.recording = recording = open_recording(str(options.data), reading, layout=layout)
        self.class_names, self.layout = recording.class_names, recording.layout
        self.labels = recording.labels
        self._notes = list(recording.notes)

        pictures = "frame_size" in self.layout
        for flag, value, applies, kind in (
            ("--features", options.features, pictures, "pictures"),
            ("--frame-size", reading.frame_size, pictures, "pictures"),
            ("--colour", reading.colour, pictures, "pictures"),
            ("--rasta", reading.rasta, recording.kind == "audio", "audio"),
            ("--sample-rate", reading.sample_rate, recording.kind == "audio", "audio"),
            ("--channels", reading.channels, recording.kind == "audio", "audio"),
        ):
            if value is not None and not applies:
                raise ValueError(
                    f"{flag} is for {kind}, and {options.data} has none. Leave it out."
                )
        if pictures:
            self._choose_features()

    @property
    def targets(self) -> Tensor:
        return self.recording.labels

    def __getitem__(self, rows: slice) -> Tensor:
        return torch.from_numpy(np.require(self.recording.read(rows), requirements=["C", "W"]))

    def notes(self) -> list[str]:
        return self._notes

    def _choose_features(self) -> None:
        positions = np.unique(np.linspace(0, len(self) - 1, _PICTURES_SAMPLED).astype(int))
        sample = torch.cat([self[position : position + 1] for position in positions]).float()
        sample = sample if sample.ndim == 4 else sample[:, None]
        name = self.options.features or ("pixels" if _differ_in_tone(sample) else "gradients")
        if name == "pixels":
            self.features = Pixels()
            note = "Pictures are compared by their pixels; --features gradients uses their edges."
        else:
            shapes = _bright_on_black(sample.mean(1))
            self.features = Gradients(normalize=shapes)
            blind = "colour, place and size" if shapes else "colour and brightness"
            note = (
                f"Pictures are compared by their edges, whatever the {blind}; "
                "--features pixels keeps those."
            )
        self._notes.append(note)
        self.options = replace(self.options, features=name)


def _differ_in_tone(pictures: Tensor) -> bool:
    """Whether (N, channels, H, W) differ mostly in what gradients drop: colour and brightness."""
    change = pictures - pictures.mean(0)
    grey = change.mean(1)
    pattern = grey - grey.mean((1, 2), keepdim=True)
    return bool(pattern.square().mean() <= change.square().mean() / 2)


def _bright_on_black(grey: Tensor) -> bool:
    """Whether (N, H, W) are mostly black, and all but black along their borders."""
    black = grey <= 0.1 * grey.max()
    border = torch.cat([black[:, [0, -1]].flatten(), black[:, :, [0, -1]].flatten()])
    return bool(black.float().mean() > 0.5 and border.float().mean() > 0.95)
