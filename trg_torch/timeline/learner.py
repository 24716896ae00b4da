"""What one set of labels makes of the fitted recording: by windows, or by single frames."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import softmax

from trg_torch.model import TRG
from trg_torch.readers.recording import Recording
from trg_torch.timeline.agreement import Agreement
from trg_torch.timeline.frames import FrameModels, label_by_nodes
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import assign_folds, runs
from trg_torch.timeline.predictor import Predictor
from trg_torch.timeline.score.interface import Examples, Scorer
from trg_torch.timeline.score.linear import Ridge
from trg_torch.timeline.survey import Survey
from trg_torch.timeline.training import Training
from trg_torch.timeline.window_model import Live, WindowModel

_FRAMES_SUFFICE = 0.8  # their balanced accuracy on the decoded classes


class FrameLearner(Predictor):
    """Each frame is judged alone. Nothing is computed before it is asked for.

    Attributes:
        labelling, agreement: Of the fitted recording.
    """

    def __init__(
        self, models: FrameModels, labels: np.ndarray, num_classes: int, bounds: np.ndarray
    ) -> None:
        self._models, self._bounds, self.device = models, bounds, models.device
        self.labels, self.num_classes = labels, num_classes

    @property
    def weights(self) -> np.ndarray:
        """(G,) of the graphs."""
        return np.ones(1)

    @property
    def labelled_classes(self) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.labels + 1)[1:])

    @property
    def tells_classes_apart(self) -> bool:
        return bool(np.count_nonzero(np.bincount(self.labels + 1)[1:]) > 1)

    @cached_property
    def frames(self) -> TRG:
        return self._models.model(self.labels, self.num_classes)

    @cached_property
    def labelling(self) -> Labelling:
        if self.labels.max() < 0:
            return Labelling(self.labels, np.zeros(len(self.labels), np.float32), self._bounds)
        by_frame = label_by_nodes(self.frames, self._models.nearest, self._bounds)
        return by_frame.keeping(np.where(by_frame.classes == self.labels, -1, self.labels))

    @cached_property
    def agreement(self) -> Agreement:
        folds = assign_folds(self.labels, self._bounds)

        def classes_without(fold: int) -> np.ndarray:
            model = self._models.roughly(np.where(folds == fold, -1, self.labels), self.num_classes)
            return label_by_nodes(model, self._models.nearest, self._bounds).classes

        return Agreement.measure(
            self.labels, folds, self._bounds, self.num_classes, classes_without
        )

    def shares(self, positions: np.ndarray) -> np.ndarray:
        """(P, C): how the classes compete for those frames, before any decoding."""
        return self.frames.values.numpy(force=True).clip(0)[self._models.nearest[positions]]


class UnlabelledLearner(FrameLearner):
    """No frame gets a class. A `stand_in` keeps up the live stream's windows for when some do."""

    stand_in: FrameLearner

    def follow(self, recording: Recording, state: Live) -> tuple[Labelling, Live]:
        (classes, confidence, bounds), state = self.stand_in.follow(recording, state)
        state = {**(state or {}), "classes": np.array([-1])}  # its one class is made up
        return Labelling(np.full_like(classes, -1), np.zeros_like(confidence), bounds), state


class WindowLearner(FrameLearner):
    """The four stages, for `labels` (T,) of which there is at least one.

    `instants` are the positions at which events were marked without a length.
    """

    def __init__(
        self,
        models: FrameModels,
        labels: np.ndarray,
        num_classes: int,
        survey: Survey,
        may_be_shuffled: bool,
        instants: np.ndarray,
    ) -> None:
        super().__init__(models, labels, num_classes, survey.grid.bounds)
        self._survey, self._may_be_shuffled, self._instants = survey, may_be_shuffled, instants
        # The stages know only the classes that have a label.
        self._classes = np.unique(labels[labels >= 0])
        self._known = np.where(labels >= 0, np.searchsorted(self._classes, labels), -1)
        self._training = Training(survey, self._known)

    @property
    def weights(self) -> np.ndarray:
        return self._training.decoded.weights

    @cached_property
    def window(self) -> float:
        return self._training.decoded.window * self._survey.grid.hop

    @cached_property
    def whole(self) -> WindowModel:
        survey, classifier = self._survey, self._training.decoded.classifier
        parts = survey.projection, survey.describer, classifier, self._classes
        return WindowModel(*parts, self._peak_finder() if len(self._instants) else None)

    def _peak_finder(self) -> Scorer:
        starts, ends = runs(self.labels, self._bounds)
        events = np.searchsorted(ends, self._instants, side="right")
        others = np.concatenate([np.arange(starts[event], ends[event]) for event in events])
        steps = self._survey.grid.steps_at(np.r_[others, self._instants])
        is_instant = np.arange(len(steps)) >= len(others)
        return Ridge.fit(self._survey.description, Examples.of(steps, is_instant.astype(np.int64)))

    @cached_property
    def live(self) -> WindowModel:
        taught = self._training.pseudo_labels()
        return self.whole.for_the_past(self._survey, taught, self.window)

    @cached_property
    def frames_suffice(self) -> bool:
        """If single frames give much the same classes, or if the order may be mere sorting."""
        if not self._may_be_shuffled:
            return False
        decoded = self.labelling.classes
        if np.count_nonzero(np.diff(decoded)) < len(self._classes):
            return True
        positions = np.arange(0, len(decoded), len(decoded) // 2048 + 1)
        agrees = self._models.classes_at(self.frames, positions) == decoded[positions]
        sizes = np.bincount(decoded[positions])
        return bool(
            np.mean(np.bincount(decoded[positions], agrees)[sizes > 0] / sizes[sizes > 0])
            >= _FRAMES_SUFFICE
        )

    @cached_property
    def labelling(self) -> Labelling:
        survey, decoded = self._survey, self._training.decoded
        return self.whole.labelling(
            survey.description, survey.grid, decoded.scores, decoded.posteriors
        ).keeping(self.labels)

    @cached_property
    def agreement(self) -> Agreement:
        def classes_without(fold: int) -> np.ndarray:
            posteriors = self._training.without(fold)
            return Labelling.from_posteriors(posteriors, self._survey.grid, self._classes).classes

        folds = self._training.folds
        return Agreement.measure(
            self.labels, folds, self._bounds, self.num_classes, classes_without
        )

    def shares(self, positions: np.ndarray) -> np.ndarray:
        return softmax(self._training.decoded.scores[self._survey.grid.steps_at(positions)], axis=1)
