"""Labelling other recordings, whole or as they arrive. This is what a checkpoint keeps."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from trg_torch.model import TRG
from trg_torch.readers.recording import Layout, Recording
from trg_torch.timeline.frames import read_signal, vectors_of
from trg_torch.timeline.inputs import as_recording, bounds_of, hold_over_gaps
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.readout import Readout
from trg_torch.timeline.signal import Projection, is_ordered

_FRAMES_AT_A_TIME = 4096
_STEADY_SHARE = 0.75

Live = dict[str, Any] | None


@dataclass(eq=False)
class Predictor:
    """Frames go through the features of `model`, then `projection`, then `readout`.

    Attributes:
        window: The time scale of training, in frames.
        checks_order: Whether a recording whose rows are shuffled is labelled frame by frame.
        rate: The frames a second of training, if there was a clock.
        live: The state of the live stream.
    """

    model: TRG
    projection: Projection
    layout: Layout
    readout: Readout
    window: float
    checks_order: bool
    rate: float | None
    live: Live = None

    def as_recording(self, x: Any, breaks: Sequence[int]) -> Recording:
        encoded = self.model.features is not None
        recording = as_recording(x, breaks, encoded=encoded, scaling="auto", trained=self.layout)
        rate = self.readout.windows and self.rate and recording.rate
        if rate and self.rate and not 0.9 < rate / self.rate < 1.1:
            source = recording.parts[0][0] if recording.parts else "the data"
            warnings.warn(
                f"{source} has {rate:.4g} frames a second, but the model learnt at "
                f"{self.rate:.4g}, so it may mistake every rhythm; resample it, or train anew",
                stacklevel=4,
            )
        return recording

    def label(self, recording: Recording) -> Labelling:
        readout = self.readout
        if not readout.windows:
            return self._by_frame(recording, None)[0]
        hop = readout.hop(len(recording)) if readout.frame_weight else None
        signal, nodes = read_signal(self.model, recording, self.projection, hop)
        may_be_shuffled = self.checks_order and readout.frames_suffice and recording.seconds is None
        if may_be_shuffled and not is_ordered(signal.columns):
            by_frame = self._by_frame(recording, None)[0]
            # One steady class shows no order either.
            if np.bincount(by_frame.classes + 1).max() < _STEADY_SHARE * len(recording):
                return by_frame
        return readout.label(signal, nodes)

    def follow(self, recording: Recording, state: Live) -> tuple[Labelling, Live]:
        """From the past alone, going on from `state`. Each later part starts from rest."""
        if self.model.features is not None:
            return self._follow(recording, state)
        if recording.read_with_gaps is not None:
            before = np.array(state["held"]) if state else self.projection.centre
            filled = hold_over_gaps(recording.read_with_gaps(slice(len(recording))), before)
            recording = replace(recording, read=filled.__getitem__)
        labelling, state = self._follow(recording, state)
        held = recording.read(slice(len(recording) - 1, len(recording)))[0].tolist()
        return labelling, {**(state or {}), "held": held}

    def _follow(self, recording: Recording, state: Live) -> tuple[Labelling, Live]:
        readout, state = self.readout, state or {"features": None, "readout": None}
        if not readout.windows:
            return self._by_frame(recording, state["features"])
        classes, confidence = (
            np.empty(len(recording), np.int64),
            np.empty(len(recording), np.float32),
        )
        carried, graph, opens = state["readout"], self.model.graph, set(recording.breaks)
        for rows, vectors, with_gaps, features in vectors_of(
            self.model, recording, state["features"]
        ):
            carried = None if rows.start in opens else carried
            for first in range(0, len(vectors), _FRAMES_AT_A_TIME):
                own = slice(first, first + _FRAMES_AT_A_TIME)
                nodes = graph.nearest_nodes(vectors[own]) if readout.frame_weight else None
                columns = graph.as_tensor(self.projection(with_gaps[own]))
                classes[rows][own], confidence[rows][own], carried = readout.advance(
                    columns, nodes, carried
                )
            state = {"features": features, "readout": carried}
        return Labelling(classes, confidence, bounds_of(recording)), state

    def to_saved(self) -> dict[str, Any]:
        """In tensors and plain values."""
        return {
            "projection": [torch.from_numpy(part.copy()) for part in self.projection],
            "layout": self.layout,
            "readout": self.readout.to_saved(),
            "window": self.window,
            "checks_order": self.checks_order,
            "rate": self.rate,
            "live": self.live,
        }

    @classmethod
    def from_saved(cls, saved: dict[str, Any], model: TRG) -> Predictor:
        projection = Projection(*(part.numpy() for part in saved["projection"]))
        readout = Readout.from_saved(saved["readout"])
        rest = saved["window"], saved["checks_order"], saved["rate"], saved["live"]
        return cls(model, projection, saved["layout"], readout, *rest)

    def _by_frame(self, recording: Recording, features: Any) -> tuple[Labelling, Live]:
        bounds, nodes = bounds_of(recording), []
        for _, vectors, _, state in vectors_of(self.model, recording, features):
            nodes.append(self.model.graph.nearest_nodes(vectors))
            features = state
        by_node, found = (
            Labelling.by_frame(self.readout.frame_shares, bounds),
            np.concatenate(nodes),
        )
        labelling = Labelling(by_node.classes[found], by_node.confidence[found], bounds)
        return labelling, {"features": features, "readout": None}
