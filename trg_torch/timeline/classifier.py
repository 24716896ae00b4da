"""The weighed scorers with their chain. One labels any recording that is described alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trg_torch.progress import tracked
from trg_torch.timeline.decode import Chain
from trg_torch.timeline.describe.description import Description
from trg_torch.timeline.score.interface import Scorer
from trg_torch.timeline.weigh import log_shares


@dataclass(eq=False)
class Classifier:
    """The product of the shares of `scorers`, each raised to its exponent, is what `chain` decodes.

    `offsets` (C,) are added to its logs. With only one class, there is no scorer.
    """

    scorers: list[Scorer]
    exponents: list[float]
    offsets: np.ndarray
    chain: Chain

    def scores(self, description: Description) -> np.ndarray:
        """(N, C) in logs."""
        return pooled(self.scorers, self.exponents, description) + self.offsets


def pooled(
    scorers: Sequence[Scorer], exponents: Sequence[float], description: Description
) -> np.ndarray:
    """(N, C): the sum of the scorers' log shares, times their exponents."""
    steps = np.arange(len(description))
    pairs = zip(tracked(scorers, "Scoring"), exponents, strict=True)
    logs = (power * log_shares(scorer(description, steps)) for scorer, power in pairs)
    return sum(logs, np.zeros((len(steps), 1), np.float32))
