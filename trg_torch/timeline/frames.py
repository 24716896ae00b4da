"""The model of single frames: a `TRG` that has been fed the recording, and how it labels."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trg_torch.graph import TemporalGraph
from trg_torch.model import TRG, count_labels
from trg_torch.progress import tracked
from trg_torch.readers.recording import Recording
from trg_torch.timeline.inputs import bounds_of, chunks_of, hold_over_gaps
from trg_torch.timeline.labelling import Evidence, Labelling
from trg_torch.timeline.order import is_ordered

_COMPARISONS = 3 * 10**9  # of a frame with a node, in one pass
_NODES_BESIDE_WINDOWS = 2048
_RUNS, _RUN_VALUES = 16, 2**18


class FrameModels:
    """For any labels, the model that one pass over a recording of vectors would give.

    They have no features.

    Args:
        settings: Those of `TRG`.
    """

    def __init__(
        self, recording: Recording, settings: dict[str, Any], device: torch.device
    ) -> None:
        self._recording, self._settings, self.device = recording, settings, device
        self._fed: TRG | None = None
        self._fed_labels: np.ndarray | None = None

    def adopt(self, model: TRG, labels: np.ndarray) -> None:
        """Spare the pass: `model` has had it, once or more, and maybe with these `labels`."""
        self._fed, counts = without_features(model), model.learnt.label_counts.sum(0)
        given = np.bincount(labels[labels >= 0], minlength=len(counts))
        if np.array_equal(counts, given * (model.graph.num_frames // len(labels))):
            self._fed_labels = labels

    def model(self, labels: np.ndarray, num_classes: int) -> TRG:
        if self._fed is None:
            self._fed, self._fed_labels = self._pass(labels, num_classes), labels
        if np.array_equal(labels, self._fed_labels):  # type: ignore[arg-type]
            return self._copy(num_classes)
        if self._settings["rule"] != "diffusion":  # the paper's rules learn only as frames go by
            return self._pass(labels, num_classes)
        positions = np.flatnonzero(labels >= 0)
        return self._recounted(self._joined[positions], labels[positions], num_classes)

    def roughly(self, labels: np.ndarray, num_classes: int) -> TRG:
        """As `model`, but labels go to the nearest nodes, which takes no second pass."""
        if self._settings["rule"] != "diffusion":
            return self._pass(labels, num_classes)
        positions = np.flatnonzero(labels >= 0)
        return self._recounted(self.nearest[positions], labels[positions], num_classes)

    @property
    def graph(self) -> TemporalGraph:
        """That of all the models."""
        if self._fed is None:
            self.model(np.full(len(self._recording), -1), 1)
        assert self._fed is not None
        return self._fed.graph

    @cached_property
    def nearest(self) -> np.ndarray:
        """(T,): the node nearest to each frame."""
        return nearest_nodes(self.graph, self._recording)

    def classes_at(self, model: TRG, positions: np.ndarray) -> np.ndarray:
        """What `model` makes of those frames."""
        vectors = np.vstack([self._recording.read(slice(at, at + 1)) for at in positions.tolist()])
        return without_features(model).predict(vectors).numpy(force=True)

    @cached_property
    def _joined(self) -> np.ndarray:
        """(T,): the node that each frame joined as it went by, which need not be the nearest."""
        assert self._fed is not None
        graph, joined = self._new_model(1).graph, np.empty(len(self._recording), np.int64)
        for rows, opens_part in chunks_of(self._recording):
            if opens_part:
                graph.mark_break()
            graph.place(graph.as_frames(self._recording.read(rows)), joined, rows.start)
        same = np.array_equal(graph.view().positions, self._fed.graph.view().positions)
        return joined if same else self.nearest

    def _new_model(self, num_classes: int) -> TRG:
        settings: dict[str, Any] = {**self._settings, "num_classes": max(num_classes, 1)}
        return TRG(**settings).to(self.device)

    def _pass(self, labels: np.ndarray, num_classes: int) -> TRG:
        model = self._new_model(num_classes)
        for rows, opens_part in tracked(list(chunks_of(self._recording)), "Feeding frames"):
            if opens_part:
                model.mark_break()
            model.partial_fit(self._recording.read(rows), labels[rows])
        return model

    def _copy(self, num_classes: int) -> TRG:
        assert self._fed is not None
        model = without_features(self._fed)
        while model.num_classes < num_classes:
            model.add_class()
        return model

    def _recounted(self, nodes: np.ndarray, classes: np.ndarray, num_classes: int) -> TRG:
        model = self._copy(num_classes)
        count_labels(model, *_each_label(model), step=-1)
        count_labels(model, nodes, classes, 1)
        return model


def without_features(model: TRG) -> TRG:
    """A copy that takes vectors."""
    return deepcopy(model, {id(model.features): None})


def node_budget(recording: Recording) -> int | None:
    """The `max_nodes` that bounds the cost of a pass, or None if the recording does that itself.

    Frames in order need fewer, since the windows then do the work.
    """
    length = len(recording)
    most = max(_NODES_BESIDE_WINDOWS, _COMPARISONS // length)
    if length > _NODES_BESIDE_WINDOWS and is_ordered(_sample(recording)):
        most = _NODES_BESIDE_WINDOWS
    return most if most < length else None


def nearest_nodes(graph: TemporalGraph, recording: Recording) -> np.ndarray:
    chunks = tracked(list(chunks_of(recording)), "Labelling")
    return np.concatenate(
        [graph.nearest_nodes(graph.as_frames(recording.read(rows))) for rows, _ in chunks]
    )


def label_by_nodes(model: TRG, nodes: np.ndarray, bounds: np.ndarray) -> Labelling:
    """Each frame as its node, of `nodes` (T,)."""
    classes, confidence = _classified(model, model.values)
    labelling, shares = (
        Labelling(classes[nodes], confidence[nodes], bounds),
        model.values.clamp_min(0),
    )
    labelling.evidence = Evidence(shares.numpy(force=True), np.arange(model.num_classes), nodes)
    return labelling


def follow_frames(
    model: TRG, recording: Recording, state: dict[str, Any] | None
) -> tuple[Labelling, dict[str, Any]]:
    """By the online pass, going on from `state`. Each later part starts from `model` as it is."""
    if state is not None and "model" in state:
        stream, held = _resumed(model, state), state["held"]
    else:
        stream, held = without_features(model), model.graph.view().positions[0]
    if recording.read_with_gaps is not None:
        filled = hold_over_gaps(recording.read_with_gaps(slice(len(recording))), held)
        recording = replace(recording, read=filled.__getitem__)
    parts = []
    for rows, opens_part in tracked(list(chunks_of(recording)), "Labelling"):
        if opens_part and rows.start:
            stream = without_features(model)
            stream.mark_break()
        vectors = recording.read(rows)
        parts.append(_classified(stream, stream.partial_fit(vectors)))
    classes, confidence = map(np.concatenate, zip(*parts, strict=True))
    state = {"model": dict(stream.state_dict()), "held": np.array(vectors[-1])}
    state["num_classes"] = stream.num_classes
    return Labelling(classes, confidence, bounds_of(recording)), state


def _resumed(model: TRG, state: dict[str, Any]) -> TRG:
    """The live stream's own model. If the labels have changed since, it gets those of `model`."""
    settings = model.settings | {"num_classes": state.get("num_classes", model.num_classes)}
    stream = TRG(**settings).to(model.graph.device)
    stream.load_state_dict(state["model"])
    if state.get("relabelled"):
        while stream.num_classes < model.num_classes:
            stream.add_class()
        nodes, classes = _each_label(model)
        count_labels(stream, *_each_label(stream), step=-1)
        stream.add_labels(model.graph.view().positions[nodes], classes)
    return stream


def _each_label(model: TRG) -> tuple[np.ndarray, np.ndarray]:
    """The node and the class of every label."""
    counts = model.learnt.label_counts
    pairs = np.repeat(np.argwhere(counts), counts[counts > 0].astype(np.int64), axis=0)
    return pairs[:, 0], pairs[:, 1]


def _classified(model: TRG, scores: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Classes (N,) with their scores, or their shares where the positive scores sum past 1."""
    classes, positive = model.classify(scores), scores.clamp_min(0)
    chosen = positive.gather(1, classes.clamp_min(0)[:, None])[:, 0]
    confidence = (chosen / positive.sum(1).clamp_min(1)).masked_fill(classes < 0, 0)
    return classes.numpy(force=True), confidence.float().numpy(force=True)


def _sample(recording: Recording) -> np.ndarray:
    """Runs of raw frames from all along the recording, flat."""
    size = max(16, _RUN_VALUES // recording.read(slice(1)).size)
    size = min(size, 2048, len(recording) // _RUNS)
    starts = np.linspace(0, len(recording) - size, _RUNS).astype(np.int64).tolist()
    runs = [recording.read(slice(start, start + size)) for start in starts]
    return np.vstack([run.reshape(len(run), -1) for run in runs])
