"""Self-training: the decoded classes teach Gaussians, which so learn from the whole recording."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from trg_torch.timeline import tuning
from trg_torch.timeline.describe.description import Description
from trg_torch.timeline.describe.views import View
from trg_torch.timeline.score.interface import Examples, Scorer
from trg_torch.timeline.score.linear import Gaussians

_VIEWS = 3  # in one model
_TESTED = 2000


class PseudoLabels(NamedTuple):
    """Steps with their decoded classes. The given labels are among them, so no class lacks."""

    everything: Examples
    surest: Examples  # leaves out the pauses that a long window took into the events around them
    priors: np.ndarray  # (C,) between equal ones and the classes' sizes

    @classmethod
    def of(cls, posteriors: np.ndarray, scores: np.ndarray, given: Examples) -> PseudoLabels:
        """From `posteriors` (N, C), and the log `scores` that were decoded to them."""
        path, steps = posteriors.argmax(1), np.arange(len(posteriors))
        sureness, is_sure = log_softmax(np.asfortranarray(scores), 1)[steps, path], steps < 0
        for label in np.unique(path):
            members = path == label
            is_sure[members] = sureness[members] >= np.quantile(
                sureness[members], 1 - tuning.SUREST
            )
        everything, surest = (
            Examples.of(np.r_[kept, given.steps], np.r_[path[kept], given.classes])
            for kept in (steps, steps[is_sure])
        )
        sizes = np.bincount(everything.classes)
        return cls(everything, surest, np.sqrt(sizes / sizes.max()).clip(tuning.LEAST_PRIOR))

    def thinned(self, most: int) -> tuple[PseudoLabels, np.ndarray]:
        """About `most` of each kind, numbered anew, and the rising steps that they stand for."""
        kinds = self.everything.thinned(most), self.surest.thinned(most)
        steps = np.union1d(*(kind.steps for kind in kinds))
        everything, surest = (
            kind._replace(steps=np.searchsorted(steps, kind.steps)) for kind in kinds
        )
        return PseudoLabels(everything, surest, self.priors), steps


def self_train(
    description: Description, views: Sequence[View], taught: PseudoLabels, window: float
) -> tuple[list[Scorer], list[float]]:
    """Gaussians on levels alone, on short windows and near `window`, with their exponents.

    Those on levels sharpen borders. Where they hardly ever err, they may overrule the windows.
    """
    levels = [view for view in views if view.kind == "level"]
    usable = levels + [
        view
        for view in views
        if view.kind == "all" and description.scales[view.scale].window <= 2 * window
    ]
    lessons = [
        (levels, taught.surest),
        (usable[: max(1, len(usable) - 2)][-_VIEWS:], taught.everything),
        (usable[-_VIEWS:], taught.everything),
    ]
    students: list[Scorer] = [
        Gaussians.fit(description, *lesson, taught.priors) for lesson in lessons
    ]
    tested = taught.surest.thinned(_TESTED)
    error = tested.weights @ (students[0](description, tested.steps).argmax(1) != tested.classes)
    trust = max(1.0, float(np.log(error + tuning.LEAST_ERROR) / np.log(tuning.USUAL_ERROR)))
    return students, [trust * tuning.SELF_TRAINING[0], *tuning.SELF_TRAINING[1:]]
