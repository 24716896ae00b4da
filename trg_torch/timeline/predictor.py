"""What labels other recordings, whole or as they arrive. This is what a checkpoint keeps."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from trg_torch.model import TRG
from trg_torch.readers.recording import Recording
from trg_torch.timeline.classifier import Classifier
from trg_torch.timeline.decode import Chain
from trg_torch.timeline.describe.columns import Projection
from trg_torch.timeline.describe.description import Describer
from trg_torch.timeline.describe.views import View
from trg_torch.timeline.frames import follow_frames, label_by_nodes, nearest_nodes
from trg_torch.timeline.inputs import bounds_of
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.memory import Memory
from trg_torch.timeline.order import is_ordered
from trg_torch.timeline.score.diffusion import Diffusion
from trg_torch.timeline.score.forest import Forest
from trg_torch.timeline.score.linear import Gaussians, LinearMap, Ridge
from trg_torch.timeline.weigh import Blend
from trg_torch.timeline.window_model import Live, WindowModel

# The names of these classes and of their fields are part of the checkpoint's format.
_PARTS = [WindowModel, Projection, Describer, Classifier, Chain, View, Memory]
_SCORERS = [Blend, Diffusion, Forest, Ridge, Gaussians, LinearMap]
_SAVED = "whole", "live", "window", "frames_suffice"
_STEADY_SHARE = 0.75


class Predictor:
    """It takes recordings of vectors. A subclass sets its parts, or learns each on demand."""

    device: torch.device

    @cached_property
    def frames(self) -> TRG:
        """The model of single frames."""
        raise NotImplementedError

    @cached_property
    def whole(self) -> WindowModel | None:
        """The model over windows that looks ahead, if time is used."""
        return None

    @cached_property
    def live(self) -> WindowModel | None:
        """The one that does not."""
        return None

    @cached_property
    def window(self) -> float:
        """The time scale, in frames to each side."""
        return 1.0

    @cached_property
    def frames_suffice(self) -> bool:
        """Whether a recording whose rows are shuffled is labelled frame by frame."""
        return True

    @property
    def uses_time(self) -> bool:
        return self.whole is not None

    @property
    def labelled_classes(self) -> np.ndarray:
        return np.flatnonzero(self.frames.learnt.label_counts.sum(0))

    def label(self, recording: Recording) -> Labelling:
        if self.whole is None:
            return self._by_frame(recording)
        shuffled = recording.seconds is None and not is_ordered(self.whole.projection(recording)[0])
        if (
            shuffled
            and self.frames_suffice
            and not is_steady(by_frame := self._by_frame(recording))
        ):
            return by_frame
        return self.whole.label(recording, self.device)

    def follow(self, recording: Recording, state: Live) -> tuple[Labelling, Live]:
        """From the past alone, going on from `state`."""
        if self.live is None:
            return follow_frames(self.frames, recording, state)
        return self.live.follow(recording, state, self.device)

    def to_saved(self) -> dict[str, Any]:
        """In tensors and plain values."""
        return pack({name: getattr(self, name) for name in _SAVED})

    def _by_frame(self, recording: Recording) -> Labelling:
        return label_by_nodes(
            self.frames, nearest_nodes(self.frames.graph, recording), bounds_of(recording)
        )


class LoadedPredictor(Predictor):
    """From what `to_saved` gave, or from nothing for a model of single frames alone."""

    def __init__(self, saved: dict[str, Any], frames: TRG) -> None:
        self.frames, self.device = frames, frames.graph.device
        vars(self).update(unpack({name: saved[name] for name in _SAVED if name in saved}))


def is_steady(labelling: Labelling) -> bool:
    """One steady class shows no order either, and is not to be taken for shuffled rows."""
    return np.bincount(labelling.classes + 1).max() >= _STEADY_SHARE * len(labelling.classes)


def pack(value: Any) -> Any:
    """In what `torch.load` takes with `weights_only`."""
    if is_dataclass(value):
        content = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"class": type(value).__name__, "fields": pack(content)}
    if isinstance(value, np.ndarray):
        return {"class": "ndarray", "fields": torch.from_numpy(value.copy())}
    if isinstance(value, dict):
        return {key: pack(part) for key, part in value.items()}
    return [pack(part) for part in value] if isinstance(value, list) else value


def unpack(value: Any) -> Any:
    if isinstance(value, list):
        return [unpack(part) for part in value]
    if not isinstance(value, dict):
        return value
    if value.keys() != {"class", "fields"}:
        return {key: unpack(part) for key, part in value.items()}
    if value["class"] == "ndarray":
        return value["fields"].numpy()
    kinds = {kind.__name__: kind for kind in _PARTS + _SCORERS}
    return kinds[value["class"]](**unpack(value["fields"]))
