"""Scorers on linear maps of the features: ridge regression, and Gaussians for self-training."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from trg_torch.timeline import tuning
from trg_torch.timeline.describe.description import Description
from trg_torch.timeline.describe.views import View
from trg_torch.timeline.score.interface import Examples, unchecked

_RIDGE_EXAMPLES, _GAUSSIAN_EXAMPLES = 1000, 2000
_MOST_DIRECTIONS = 32
_JITTER = 1e-3  # keeps the covariance of a constant, or of a single example, invertible


@dataclass(eq=False)
class LinearMap:
    """The sum of the features of `scales` times their `weights` (F, K)."""

    scales: list[int]
    weights: list[np.ndarray]

    def __call__(self, description: Description, steps: np.ndarray) -> np.ndarray:
        total = np.zeros((len(steps), self.weights[0].shape[1]), np.float32)
        for index, weights in zip(self.scales, self.weights, strict=True):
            _, features, rows, *_ = description.scales[index]
            few = len(steps) < len(features) // 2
            total += features[rows[steps]] @ weights if few else (features @ weights)[rows[steps]]
        return total


@dataclass(eq=False)
class Ridge:
    """A scorer: the softmax of a regression on the features of all scales."""

    regression: LinearMap
    offsets: np.ndarray

    @classmethod
    def fit(cls, description: Description, examples: Examples) -> Ridge:
        from sklearn.linear_model import Ridge as Regression

        examples = examples.thinned(_RIDGE_EXAMPLES)
        targets = np.float32(tuning.RIDGE_SHARPNESS) * examples.targets
        fitted = Regression(tuning.RIDGE_PENALTY)
        fitted.fit(description.gather(examples.steps), targets, examples.weights)
        ends = np.cumsum([scale.features.shape[1] for scale in description.scales])
        weights = [
            part.astype(np.float32, order="C") for part in np.split(fitted.coef_.T, ends[:-1])
        ]
        return cls(LinearMap(list(range(len(ends))), weights), fitted.intercept_.astype(np.float32))

    def __call__(self, description: Description, steps: np.ndarray) -> np.ndarray:
        logits = self.regression(description, steps) + self.offsets
        return softmax(np.asfortranarray(logits), axis=1)  # NumPy is slow to reduce short rows


@dataclass(eq=False)
class Gaussians:
    """A scorer: one Gaussian a class, along the K `directions` that tell the classes apart.

    A tight class, such as silence, wins its frames back from a broad one that took them in.

    Attributes:
        means: (C, K).
        whitenings: (C, K, K), to unit covariance.
        offsets: (C,), the log of each prior and normalising factor.
    """

    directions: LinearMap
    means: np.ndarray
    whitenings: np.ndarray
    offsets: np.ndarray

    @classmethod
    def fit(
        cls, description: Description, views: Sequence[View], examples: Examples, priors: np.ndarray
    ) -> Gaussians:
        from sklearn.discriminant_analysis import (
            LinearDiscriminantAnalysis,
            QuadraticDiscriminantAnalysis,
        )

        # Equally many of each class, since a discriminant takes no weights.
        rng, count = np.random.default_rng(0), examples.classes.max() + 1
        each = max(_GAUSSIAN_EXAMPLES // count, 2 * _MOST_DIRECTIONS)
        members = (examples.steps[examples.classes == label] for label in range(count))
        steps = np.concatenate([np.resize(rng.permutation(steps), each) for steps in members])
        classes = np.arange(count).repeat(each)
        parts = [LinearMap([view.scale], [view.axes])(description, steps) for view in views]
        points = np.hstack(parts)
        spread = points.std(0) + _JITTER
        points = points / spread + _JITTER * rng.standard_normal(points.shape, np.float32)

        with unchecked():
            linear = LinearDiscriminantAnalysis("eigen", tuning.SHRINKAGE).fit(points, classes)
        axes = linear.scalings_[:, : min(count - 1, _MOST_DIRECTIONS)]
        reduced = points @ axes
        pooled = np.sqrt(reduced.reshape(count, each, -1).var(1).mean(0))
        quadratic = QuadraticDiscriminantAnalysis(reg_param=tuning.POOLED_COVARIANCE)
        with unchecked():
            quadratic.fit(reduced / pooled, classes)
        ends = np.cumsum([part.shape[1] for part in parts])[:-1]
        split = np.split((axes / pooled / spread[:, None]).astype(np.float32), ends)
        weights = [view.axes @ part for view, part in zip(views, split, strict=True)]
        whitenings = np.array(quadratic.rotations_) / np.sqrt(quadratic.scalings_)[:, None]
        offsets = np.log(priors) + np.linalg.slogdet(whitenings)[1]
        directions = LinearMap([view.scale for view in views], weights)
        return cls(
            directions,
            quadratic.means_.astype(np.float32),
            whitenings.astype(np.float32),
            offsets.astype(np.float32),
        )

    def __call__(self, description: Description, steps: np.ndarray) -> np.ndarray:
        points = self.directions(description, steps).T.copy()
        logs = np.empty((len(self.means), len(steps)), np.float32)
        for label, (mean, whitening) in enumerate(zip(self.means, self.whitenings, strict=True)):
            squares = np.square(whitening.T @ (points - mean[:, None])).sum(0)
            logs[label] = self.offsets[label] - squares / 2
        return softmax(logs, axis=0).T + np.float32(tuning.GAUSSIAN_FLOOR)
