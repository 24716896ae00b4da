"""Choosing the stretches of a recording that are most worth labelling."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from trg_torch.timeline.graphs.evidence import prior
from trg_torch.timeline.graphs.mixture import Mixture
from trg_torch.timeline.graphs.view import View
from trg_torch.timeline.labels import runs
from trg_torch.timeline.tuning import Tuning

_CANDIDATES = 1536
_LABELS_COMPARED = 512
_KINDS = 6  # into which a graph is divided to judge it without labels
_PLACES = 256  # on each side of a candidate, where the ends of its stretch are sought


class Stretch(NamedTuple):
    """Frames from `start` up to `end` that are alike. `position` is their middle."""

    position: int
    start: int
    end: int


class Suggester:
    """Two frames are alike if labels would spread from one to the other, in the `views`."""

    def __init__(self, views: Sequence[View], bounds: np.ndarray, in_order: bool) -> None:
        self._views, self._bounds, self._in_order = views, bounds, in_order

    @cached_property
    def unlabelled_weights(self) -> np.ndarray:
        """The graphs' weights from the data alone: by how well each falls into lasting kinds."""
        if len(self._views) == 1:
            return np.ones(1)
        return softmax([Tuning.us * prior(view, _kinds(view.coordinates)) for view in self._views])

    def suggest(
        self, count: int, labels: np.ndarray, mixture: Mixture | None, skipped: np.ndarray
    ) -> list[Stretch]:
        """Each in turn is the stretch that best stands for what no label stands for yet."""
        free = labels < 0
        free[skipped] = False
        pool = _spread(np.flatnonzero(free), max(_CANDIDATES, 2 * min(count, 4096)))
        if not count or not len(pool):
            return []
        weights = self.unlabelled_weights
        if mixture is not None and mixture.tells_classes_apart:
            doubt = 1 / (1 + mixture.spans_by_class.sum() / Tuning.um)
            weights = doubt * weights + (1 - doubt) * mixture.weights
        weights = np.where(weights >= np.sort(weights)[-min(len(weights), Tuning.top)], weights, 0)
        weights /= weights.sum()
        points = self._coordinates(pool, weights)
        alike = _alike(points @ points.T)
        known = np.r_[_spread(np.flatnonzero(labels >= 0), _LABELS_COMPARED), skipped]
        covered = _alike(points @ self._coordinates(known, weights).T).max(1, initial=0)
        # A kind of stretch counts for less than its share of the time, or rare ones would wait.
        worth = alike.sum(1).clip(1) ** -Tuning.dens
        if mixture is not None:
            shares = np.sort(np.pad(mixture.shares[mixture.grid.cells_at(pool)], ((0, 0), (1, 0))))
            worth *= Tuning.sure + shares[:, -2] / shares[:, -1].clip(1e-9)
            worth /= (1 + mixture.spans_by_class[mixture.labelling.classes[pool]]) ** Tuning.kap
        window = np.exp(weights @ np.log([view.window for view in self._views]))
        steady = self._steadiness(pool, points, weights, max(1, round(window / 2)))
        edges = self._bounds
        if self._in_order and len(known):
            steady *= np.minimum(np.abs(pool[:, None] - known).min(1) / (2 * window), 1) ** 2 + 1e-9
        if mixture is not None and self._in_order:
            edges = np.r_[runs(mixture.labelling.classes, edges)[0], len(labels)]
            after = np.searchsorted(edges, pool, side="right")
            start, end = edges[after - 1], edges[after]
            margin = np.minimum(pool - start, end - 1 - pool) + 0.5
            steady *= np.minimum(margin / np.minimum(window, (end - start) / 2), 1) ** Tuning.edge
            worth /= (end - start) ** Tuning.cls

        chosen: list[Stretch] = []
        edges = np.union1d(edges, known)
        while len(chosen) < count and steady.any():
            gains = np.maximum(alike - covered, 0) @ worth
            best = ((gains + 1e-6) * steady).argmax()
            stretch = Stretch(int(pool[best]), int(pool[best]), int(pool[best]) + 1)
            if self._in_order:
                stretch = self._stretch(stretch.position, weights, window, edges, free)
            steady[best], covered = 0, np.maximum(covered, alike[best])
            if all(stretch.position != own.position for own in chosen):
                chosen.append(stretch)
                edges = np.union1d(edges, stretch.position)
        return chosen

    def _coordinates(self, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Unit rows whose products are the weighted mean of those in each graph."""
        return np.hstack(
            [
                view.coordinates[view.nodes[view.grid.cells_at(positions)]]
                * np.float32(weight**0.5)
                for view, weight in zip(self._views, weights, strict=True)
                if weight
            ]
        )

    def _steadiness(
        self, pool: np.ndarray, points: np.ndarray, weights: np.ndarray, reach: int
    ) -> np.ndarray:
        """(P,) up to 1: how like each frame is to those just before and after it."""
        if not self._in_order:
            return np.ones(len(pool))
        part = np.searchsorted(self._bounds, pool, side="right")
        first, last = self._bounds[part - 1], self._bounds[part] - 1
        before, after = (
            (points * self._coordinates((pool + step).clip(first, last), weights)).sum(1)
            for step in (-reach, reach)
        )
        inside = (pool - reach >= first) & (pool + reach <= last)
        return (np.minimum(before, after).clip(0) * inside) ** Tuning.st + 1e-9

    def _stretch(
        self, seed: int, weights: np.ndarray, window: float, edges: np.ndarray, free: np.ndarray
    ) -> Stretch:
        """The unlabelled frames around `seed` that are like it, between the nearest `edges`."""
        after = np.searchsorted(edges, seed, side="right")
        stride = max(1, round(window / 8))
        places = seed + stride * np.arange(-_PLACES, _PLACES + 1)
        places = places[(places >= edges[after - 1]) & (places < edges[after])]
        points, centre = self._coordinates(places, weights), np.searchsorted(places, seed)
        unlike = np.flatnonzero((points @ points[centre] < Tuning.like) | ~free[places])
        first = unlike[unlike < centre].max(initial=-1) + 1
        last = unlike[unlike > centre].min(initial=len(places)) - 1
        start, end = int(places[first]), int(places[last]) + 1
        middle = (start + end) // 2
        return Stretch(middle if free[middle] else seed, start, end)


def _alike(products: np.ndarray) -> np.ndarray:
    """In place. The fourth power keeps a label from standing for what is only roughly like it."""
    for _ in range(2):
        np.square(products.clip(0, out=products), out=products)
    return products


def _spread(positions: np.ndarray, most: int) -> np.ndarray:
    """One from each of `most` equal shares, at a random place since a stride may meet a period."""
    if len(positions) <= most:
        return positions
    places = (np.arange(most) + np.random.default_rng(Tuning.seed).random(most)) * len(positions) / most
    return positions[np.unique(places.astype(np.int64))]


def _kinds(points: np.ndarray) -> np.ndarray:
    """(M,): spherical k-means on unit rows."""
    centres = points[np.linspace(0, len(points) - 1, 2 * _KINDS + 1).astype(np.int64)[1::2]]
    for _ in range(10):
        kinds = (points @ centres.T).argmax(1)
        sums = np.eye(_KINDS, dtype=np.float32)[kinds].T @ points
        centres = sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-9)
    return kinds
