"""The paper's vowel protocol: five labels a class, three passes, a separate test track."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from torch import Tensor

from trg_torch.features.audio import AuditorySpectrum
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.task import HeldOut, Task
from trg_torch.tasks.vowel_tracks import vowel_tracks

_LABELS_PER_CLASS = 5


class VowelTask(Task):
    def __init__(
        self, options: DataOptions, *, rasta: bool = False, validation: bool = False
    ) -> None:
        super().__init__(options, validation=validation, epochs=3)
        self.spectrum = spectrum = AuditorySpectrum(rasta=rasta)
        self.tracks = vowel_tracks(
            options.data_dir, spectrum=spectrum, validation=validation, seed=options.seed
        )
        self.class_names = list(self.tracks.class_names)
        if options.labels is None:
            self.options.labels = _LABELS_PER_CLASS * len(self.class_names)
        self.layout = {
            "kind": "audio",
            **spectrum.settings(),
            "width": spectrum.bands,
            "class_names": self.class_names,
        }

    @property
    def targets(self) -> Tensor:
        return self.tracks.train.targets

    def __getitem__(self, rows: slice) -> Tensor:
        return self.tracks.train.features[rows]

    @property
    def feature_name(self) -> str:
        return "RASTA spectrum" if self.spectrum.rasta else "spectrum"

    @cached_property
    def held_out(self) -> list[HeldOut]:
        test = self.tracks.test
        return [
            HeldOut("test_accuracy", "nearest node", test.features, test.targets),
            HeldOut("online_accuracy", "online pass", test.features, test.targets, online=True),
        ]

    def notes(self) -> list[str]:
        if self.tracks.synthesised:
            return ["The vowels are synthesised. For recorded ones, give --data-dir."]
        return [f"Recordings of {', '.join(self.class_names)} from {self.options.data_dir}."]

    def facts(self) -> dict[str, Any]:
        return {"synthesised": self.tracks.synthesised}
