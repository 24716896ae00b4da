"""Gaussian models of the classes, fitted to the classes that were decoded."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

_SHRINKAGE = 0.1
_OWN_COVARIANCE = 0.8  # the rest is that of all classes
_MOST_DIRECTIONS = 32


class Discriminant(NamedTuple):
    """Linear discriminant analysis: the log likelihoods are (x − centre) @ weights + offsets."""

    centre: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, counts: np.ndarray, shrinkage: float) -> Discriminant:
        """From `points` (N, D), each of which stands for `counts` (N, C) frames of each class."""
        centre, whitening, means = _whiten(points, counts, shrinkage)
        offsets = np.where(counts.any(0), -0.5 * (means**2).sum(1), -np.inf)
        return cls(centre, whitening @ means.T, offsets)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(N, C). A missing value counts as the centre."""
        return np.nan_to_num(points - self.centre, copy=False) @ self.weights + self.offsets


def quadratic_shares(points: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(N, C) posteriors of one Gaussian a class, along the directions that tell classes apart.

    A tight class, such as silence, wins its own frames back from a broad one that took them in.
    """
    centre, whitening, means = _whiten(points, counts, _SHRINKAGE)
    present = np.flatnonzero(counts.any(0))
    apart = np.linalg.svd(means[present] - means[present].mean(0), full_matrices=False)[2]
    apart = apart[: min(max(len(present) - 1, 1), _MOST_DIRECTIONS)].T
    reduced = np.nan_to_num(points - centre, copy=False) @ (whitening @ apart)
    logs = np.full(counts.shape, -np.inf)
    for label in present:
        offsets, members = reduced - means[label] @ apart, np.flatnonzero(counts[:, label])
        weights = counts[members, label] / counts[members, label].sum()
        own = offsets[members].T * weights @ offsets[members]
        root = np.linalg.cholesky(_OWN_COVARIANCE * own + (1 - _OWN_COVARIANCE) * np.eye(len(own)))
        distances = offsets @ np.linalg.inv(root).T
        logs[:, label] = -0.5 * np.einsum("ij,ij->i", distances, distances)
        logs[:, label] -= np.log(np.diag(root)).sum()
    return softmax(logs, axis=1)


def _whiten(
    points: np.ndarray, counts: np.ndarray, shrinkage: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre, the map to unit covariance within the classes, and their means under it."""
    shares = (counts.sum(1) / counts.sum()).astype(np.float32)
    present = np.isfinite(points)
    centre = shares @ np.where(present, points, 0) / (shares @ present).clip(1e-30)
    scaled = np.where(present, points - centre, 0).astype(np.float32, copy=False)
    scale = np.sqrt(shares @ scaled**2).clip(1e-3)
    scaled /= scale
    sizes = counts.sum(0)
    means = (counts / sizes.clip(1e-30)).T.astype(np.float32) @ scaled
    scaled *= np.sqrt(shares)[:, None]
    within = (scaled.T @ scaled).astype(np.float64) - means.T * (sizes / sizes.sum()) @ means
    within += (shrinkage * np.trace(within) / len(within) + 1e-3) * np.eye(len(within))
    whitening = solve_triangular(np.linalg.cholesky(within), np.eye(len(within)), lower=True).T
    return centre.astype(np.float64), whitening / scale[:, None], means @ whitening
