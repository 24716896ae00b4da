"""The bundled smartwatch recording, with a few labels drawn from its truth."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from torch import Tensor

from trg_datasets import watch_files
from trg_torch.readers import ReadOptions
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.recording import RecordingTask

_LABELS_A_CLASS = 3


class WatchTask(RecordingTask):
    """It is treated as a user's recording would be, and then scored on its other frames."""

    def __init__(self, options: DataOptions, layout: dict[str, Any] | None = None) -> None:
        data, truth = map(str, watch_files(1))
        super().__init__(replace(options, data=data), ReadOptions(label_file=truth), layout)
        count = (
            _LABELS_A_CLASS * len(self.class_names) if options.labels is None else options.labels
        )
        self.options = replace(self.options, data=None, labels=count)
        self.recording.sources = []
        self._truth = self.recording.labels
        self.labels = self.recording.labels = self.draw_labels(count, options.seed)

    @property
    def targets(self) -> Tensor:
        return self._truth

    def notes(self) -> list[str]:
        return [
            "Shoulder exercises, recorded with a smartwatch by Burns et al.: 6 sensors at 50 Hz.",
            f"The files are in {watch_files(1)[0].parent}.",
        ]
