"""The model over windows, as it labels other recordings: whole, or as they arrive."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from scipy.special import softmax

from trg_torch.kernels.threads import serial_torch
from trg_torch.progress import tracked
from trg_torch.readers.recording import Recording
from trg_torch.timeline import tuning
from trg_torch.timeline.classifier import Classifier
from trg_torch.timeline.describe.bank import CellBank
from trg_torch.timeline.describe.columns import Projection
from trg_torch.timeline.describe.description import Describer, Description
from trg_torch.timeline.describe.views import fit_views
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.inputs import bounds_of
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.score.forest import Forest
from trg_torch.timeline.score.interface import Scorer
from trg_torch.timeline.self_training import PseudoLabels, self_train
from trg_torch.timeline.survey import Survey

Live = dict[str, Any] | None

_LIVE_EXAMPLES = 3000
_STEPS_AT_A_TIME = 1024


@dataclass(eq=False)
class WindowModel:
    """Vectors go through `projection`, `describer` and `classifier`, which knows `classes`.

    `peak_finder` tells the instants that were marked from the rest of their events.
    """

    projection: Projection
    describer: Describer
    classifier: Classifier
    classes: np.ndarray
    peak_finder: Scorer | None = None

    def for_the_past(self, survey: Survey, taught: PseudoLabels, window: float) -> WindowModel:
        """One that sees nothing after a step, self-trained on what this one `taught`."""
        describer = replace(self.describer, looks_ahead=False, moments=[])
        classifier = self.classifier
        taught, steps = taught.thinned(_LIVE_EXAMPLES)
        description = describer.describe(
            survey.columns, survey.grid, survey.description.device, steps
        )
        if classifier.scorers:
            students, powers = self_train(description, fit_views(description), taught, window)
            scorers = [Forest.fit(description, taught.everything, tuning.TREES), *students]
            exponents = [tuning.LIVE_FOREST, *powers]
            classifier = Classifier(scorers, exponents, 0 * classifier.offsets, classifier.chain)
        return replace(self, describer=describer, classifier=classifier, peak_finder=None)

    def label(self, recording: Recording, device: torch.device) -> Labelling:
        grid = Grid(bounds_of(recording), self.describer.hop)
        description = self.describer.describe(self.projection(recording)[0], grid, device)
        scores = self.classifier.scores(description)
        return self.labelling(
            description, grid, scores, self.classifier.chain.posteriors(scores, grid)
        )

    def labelling(
        self, description: Description, grid: Grid, scores: np.ndarray, posteriors: np.ndarray
    ) -> Labelling:
        """From the log `scores` (N, C) and what they were decoded to."""
        steps, shares = np.arange(len(grid)), softmax(np.asfortranarray(scores), axis=1)
        details = {"doubt": 1 - shares[steps, posteriors.argmax(1)]}
        if self.peak_finder is not None:
            details["likeness"] = self.peak_finder(description, steps)[:, 1]
        labelling = Labelling.from_posteriors(posteriors, grid, self.classes)
        return labelling.with_details({name: grid.per_frame(v) for name, v in details.items()})

    def follow(
        self, recording: Recording, state: Live, device: torch.device
    ) -> tuple[Labelling, Live]:
        """From the past alone, going on from `state`. Each later part starts from rest.

        A frame gets the posterior of the last whole step.
        """
        state = self._carried_over(state) if state and "bank" in state else None
        columns, held = self.projection(recording, state["held"] if state else None)
        bounds, hop, count = bounds_of(recording), self.describer.hop, len(self.classes)
        size, bank = _STEPS_AT_A_TIME * hop, self.describer.bank(device)
        pieces = [
            (first, min(first + size, end), first == start > 0)
            for start, end in pairwise(bounds.tolist())
            for first in range(start, end, size)
        ]
        classes, confidence = np.empty(len(columns), np.int64), np.empty(len(columns), np.float32)
        for first, last, opens_part in tracked(pieces, "Labelling"):
            if state is None or opens_part:
                state = {"pending": columns[:0], "bank": {}, "posterior": np.full(count, 1 / count)}
            steps = (len(state["pending"]) + 1 + np.arange(last - first)) // hop
            posteriors, state = self._advance(bank, columns[first:last], state)
            classes[first:last] = self.classes[posteriors.argmax(1)][steps]
            confidence[first:last] = posteriors.max(1)[steps]
        return Labelling(classes, confidence, bounds), {
            **(state or {}),
            "held": held,
            "classes": self.classes,
        }

    def _carried_over(self, state: dict[str, Any]) -> dict[str, Any]:
        """Labels may have brought or removed a class since. The bank does not depend on them."""
        known = state.get("classes", self.classes)
        if np.array_equal(known, self.classes):
            return state
        before = dict(zip(known.tolist(), state["posterior"], strict=True))
        posterior = np.array([before.get(c, 0) + 1e-6 for c in self.classes.tolist()])
        return state | {"posterior": posterior / posterior.sum()}

    def _advance(
        self, bank: CellBank, columns: np.ndarray, state: dict[str, Any]
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The last posterior and those of the steps that `columns` complete, and the new state."""
        frames, posteriors = np.vstack([state["pending"], columns]), state["posterior"][None]
        whole = len(frames) - len(frames) % bank.hop
        cells = {name: part.to(bank.device) for name, part in state["bank"].items()}
        if whole:
            with serial_torch():
                complete = torch.from_numpy(frames[:whole]).to(bank.device)
                scores = self.classifier.scores(self.describer.describe_next(bank, complete, cells))
            posteriors = np.vstack(
                [posteriors, self.classifier.chain.follow(scores, posteriors[0])]
            )
        return posteriors, {
            "pending": frames[whole:].copy(),
            "bank": cells,
            "posterior": posteriors[-1].copy(),
        }
