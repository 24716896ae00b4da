"""The recording that a `Segmenter` learns from, with all about it that no answer changes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import torch

from trg_torch.checks.lengths import Length, in_frames
from trg_torch.readers.recording import Recording
from trg_torch.rules.diffusion import diffusion_adjacency
from trg_torch.timeline.conventions import Shape
from trg_torch.timeline.describe.columns import Projection
from trg_torch.timeline.frames import FrameModels
from trg_torch.timeline.grid import Grid, one_sided
from trg_torch.timeline.inputs import bounds_of
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.learner import FrameLearner, UnlabelledLearner, WindowLearner
from trg_torch.timeline.marking import Marking, centred, measure_extent
from trg_torch.timeline.memory import Memory
from trg_torch.timeline.order import is_ordered
from trg_torch.timeline.suggestions import Route, Stretch, Suggester
from trg_torch.timeline.survey import Survey


class FittedRecording:
    """The learners see the `memory` of an earlier model as further parts after the `vectors`.

    Args:
        window: As `Segmenter` takes it.
        settings: Those of `TRG`.

    Attributes:
        survey: None if each frame is judged alone.
    """

    def __init__(
        self,
        vectors: Recording,
        marking: Marking,
        shape: Shape,
        memory: Memory | None,
        window: int | str | None,
        settings: dict[str, Any],
        device: torch.device,
    ) -> None:
        self.marking, self._shape, self._window = marking, shape, window
        self._length = len(vectors)
        self._remembered = self._remembered_instants = np.zeros(0, np.int64)
        if memory is not None:
            self._remembered_instants = len(vectors) + memory.instants
            vectors, self._remembered = memory.after(vectors), memory.labels
        self._vectors, self.frame_models = vectors, FrameModels(vectors, settings, device)
        self.survey = None
        if window is not None:
            projection = Projection.fit(vectors)
            columns = projection(vectors)[0]
            frames = one_sided(window) if isinstance(window, int) else None
            if frames or is_ordered(columns):
                self.survey = Survey(vectors, projection, columns, frames, settings, device)
        marking.survey = self.survey

    @property
    def _instants(self) -> np.ndarray:
        return np.r_[self.marking.instants, self._remembered_instants]

    def event_extent(self, length: Length | None, rate: float | None) -> tuple[int, int] | None:
        """Of the events that were marked as instants: from their `length`, or from the data."""
        if not len(self.marking.instants):
            return None
        if length is not None:
            return centred(in_frames("event_length", length, rate))
        return measure_extent(self.survey, self.marking.instants) if self.survey else (0, 0)

    def learner(self, given: np.ndarray, num_classes: int) -> FrameLearner:
        labels = np.r_[self.marking.complete(given), self._remembered]
        common = self.frame_models, labels, num_classes
        if self.survey is None:
            return FrameLearner(*common, bounds_of(self._vectors))
        if labels.max() < 0:
            idle = UnlabelledLearner(*common, bounds_of(self._vectors))
            one = np.r_[0, labels[1:]]
            idle.stand_in = WindowLearner(self.frame_models, one, 1, self.survey, False, one[:0])
            return idle
        instants = self._instants[labels[self._instants] >= 0]
        return WindowLearner(*common, self.survey, self._window == "auto", instants)

    def labelling(self, learner: FrameLearner) -> Labelling:
        shaped = self._shape(whole := learner.labelling.head(self._length))
        return shaped if shaped is whole else shaped.keeping(learner.labels[: self._length])

    def memory(self, learner: FrameLearner) -> Memory:
        return Memory.of(self._vectors, learner.labels, self._instants)

    def suggest(self, count: int, learner: FrameLearner, skipped: np.ndarray) -> list[Stretch]:
        """With epochs, each is a whole one."""
        free, edges = learner.labels < 0, self._shape.edges
        free[self._length :], free[skipped] = False, False
        if edges is None:
            return self.suggester.suggest(count, learner, free, skipped)
        free[: self._length] = np.repeat(
            np.logical_and.reduceat(free[: self._length], edges[:-1]), np.diff(edges)
        )
        positions = [at for at, *_ in self.suggester.suggest(3 * count, learner, free, skipped)]
        epochs = dict.fromkeys(np.searchsorted(edges, positions, side="right").tolist())
        spans = [edges[epoch - 1 : epoch + 1].tolist() for epoch in epochs][:count]
        return [Stretch((start + end) // 2, start, end) for start, end in spans]

    @cached_property
    def suggester(self) -> Suggester:
        if (survey := self.survey) is not None:
            routes = [Route(g.window, g.adjacency, g.path, g.recurrence) for g in survey.graphs]
            return Suggester(routes, survey.grid, in_order=True)
        models = self.frame_models
        route = Route(1, diffusion_adjacency(models.graph), models.nearest)
        return Suggester([route], Grid(bounds_of(self._vectors), 1), in_order=False)
