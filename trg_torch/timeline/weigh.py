"""Weigh: how much each scorer counts, by its shares at labels that it was not shown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from trg_torch.timeline import tuning
from trg_torch.timeline.describe.description import Description
from trg_torch.timeline.score.interface import Examples, Scorer

_NEGLIGIBLE = 0.03  # of the heaviest weight
_PAIRS = 4096


@dataclass(eq=False)
class Blend:
    """A scorer: the mean of others, by their `weights`."""

    scorers: list[Scorer]
    weights: list[float]

    @classmethod
    def of(cls, scorers: Sequence[Scorer], weights: np.ndarray) -> Blend:
        """Without those that weigh nothing."""
        kept = np.flatnonzero(weights).tolist()
        return cls([scorers[index] for index in kept], weights[kept].tolist())

    def __call__(self, description: Description, steps: np.ndarray) -> np.ndarray:
        pairs = zip(self.scorers, self.weights, strict=True)
        return np.add.reduce([weight * scorer(description, steps) for scorer, weight in pairs])


def log_shares(shares: np.ndarray) -> np.ndarray:
    """With a floor, so that no scorer has a veto and no single step overrules a long stretch."""
    return np.log(shares + np.float32(tuning.SHARE_FLOOR))


def graph_weights(support: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """(G,), from each graph's `support` by held-out labels and its log weight without them."""
    weights = softmax(tuning.MARGIN_WEIGHT * support + priors)
    weights[weights < _NEGLIGIBLE * weights.max()] = 0
    return weights / weights.sum()


def support(shares: np.ndarray, held_out: Examples) -> np.ndarray:
    """(G,): the sum of the margins, from -1 to 1, by which `shares` (G, H, C) favour the truth."""
    logs, is_true = log_shares(shares), held_out.classes[:, None] == np.arange(shares.shape[2])
    leads = logs[:, is_true] - np.where(is_true, -np.inf, logs).max(2)
    return np.tanh(leads / tuning.FULL_MARGIN) @ held_out.weights


def exponents(shares: np.ndarray, held_out: Examples) -> np.ndarray:
    """(S,): the powers to which scorers are raised before they are multiplied.

    They make the held-out labels likeliest under their `shares` (S, H, C), and stay near the usual
    ones while labels are few.
    """
    usual, logs = np.array(tuning.EXPONENTS), log_shares(shares)

    def loss(change: np.ndarray) -> tuple[float, np.ndarray]:
        powers = usual * np.exp(change)
        misfit, gradient = _cross_entropy(np.tensordot(powers, logs, 1), held_out)
        return misfit, powers * np.tensordot(logs, gradient, 2)

    powers = usual * np.exp(_minimum_near_zero(loss, len(usual), tuning.EXPONENT_PRIOR))
    return powers * usual.sum() / powers.sum()


def offsets(scores: np.ndarray, held_out: Examples) -> np.ndarray:
    """(C,): what to add to the log `scores` (H, C), so that the held-out labels are likeliest.

    A class whose labels show little of it is otherwise found too seldom.
    """

    def loss(added: np.ndarray) -> tuple[float, np.ndarray]:
        misfit, gradient = _cross_entropy(scores + added, held_out)
        return misfit, gradient.sum(0)

    return _minimum_near_zero(loss, scores.shape[1], tuning.OFFSET_PRIOR).astype(np.float32)


def _cross_entropy(scores: np.ndarray, held_out: Examples) -> tuple[float, np.ndarray]:
    """Of log `scores` (H, C), with its gradient."""
    shares = softmax(scores, axis=1)
    is_true = held_out.classes[:, None] == np.arange(scores.shape[1])
    misfit = -held_out.weights @ np.log(shares[is_true] + 1e-9)
    return misfit, (shares - is_true) * held_out.weights[:, None]


def _minimum_near_zero(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], size: int, penalty: float
) -> np.ndarray:
    def penalised(point: np.ndarray) -> tuple[float, np.ndarray]:
        misfit, gradient = loss(point)
        return misfit + penalty * point @ point, gradient + 2 * penalty * point

    return minimize(penalised, np.zeros(size), jac=True, tol=1e-2).x


def prior(path: np.ndarray, window: float, recurrence: float) -> float:
    """A graph's log weight from the classes (N,) that it gives, which needs no held-out label.

    True classes outlast the `window` of steps through which they are seen, as Cohen's kappa between
    steps a few windows apart measures. A graph that is only a chain through time passes that too,
    so its `recurrence` counts as well. Of two that pass alike, the longer window has seen more.
    """
    chance, stride = np.square(np.bincount(path) / len(path)).sum(), len(path) // _PAIRS + 1
    lags = [lag for lag in (round(2 * window), round(4 * window)) if lag < len(path)]
    alike = [np.mean(path[lag::stride] == path[:-lag:stride]) for lag in lags]
    kappa = (np.mean(alike) - chance) / max(1 - chance, 1e-9) if lags else 0.0
    return float(
        tuning.STRUCTURE_WEIGHT * (kappa + recurrence) + tuning.LONGER_WINDOW * np.log2(window)
    )
