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

_CANDIDATES = 1024
_LABELS_COMPARED = 512
_KINDS = 6  # into which a graph is divided to judge it without labels
_TRUST_IN_KINDS = 0.6
_GRAPHS = 6
_SAME_STRETCH = 0.9  # the least likeness to its seed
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
        priors = np.array([prior(view, _kinds(view.coordinates)) for view in self._views])
        return softmax(_TRUST_IN_KINDS * priors)

    def suggest(
        self, count: int, labels: np.ndarray, mixture: Mixture | None, skipped: np.ndarray
    ) -> list[Stretch]:
        """Each in turn is the stretch that best stands for what no label stands for yet."""
        free = labels < 0
        free[skipped] = False
        pool = _spread(np.flatnonzero(free), max(_CANDIDATES, 2 * min(count, 4096)))
        if not count or not len(pool):
            return []
        known = np.r_[_spread(np.flatnonzero(labels >= 0), _LABELS_COMPARED), skipped]
        weights = self._weights(mixture)
        window = np.exp(weights @ np.log([view.window for view in self._views]))
        points = self._coordinates(pool, weights)
        alike = _alike(points @ points.T)
        covered = _alike(points @ self._coordinates(known, weights).T).max(1, initial=0)
        # A kind of stretch counts for less than its share of the time, or rare ones would wait.
        worth = alike.sum(1).clip(1) ** -0.5
        if mixture is not None:
            worth *= _doubt(mixture, pool)

        clear, edges = np.ones(len(pool)), self._bounds
        if self._in_order:
            if mixture is not None:
                edges = np.r_[runs(mixture.labelling.classes, edges)[0], len(labels)]
            worth /= np.diff(edges)[np.searchsorted(edges, pool, side="right") - 1] ** 0.3
            edges = np.union1d(edges, known)
            clear = self._steadiness(pool, points, weights, window) * _room(pool, edges, window)

        chosen: list[Stretch] = []
        while len(chosen) < count and clear.any():
            best = ((np.maximum(alike - covered, 0) @ worth + 1e-6) * clear).argmax()
            stretch = Stretch(int(pool[best]), int(pool[best]), int(pool[best]) + 1)
            if self._in_order:
                stretch = self._stretch(stretch.position, weights, window, edges, free)
                edges = np.union1d(edges, stretch.position)
                clear = np.minimum(clear, _room(pool, edges, window))
            clear[best], covered = 0, np.maximum(covered, alike[best])
            if all(stretch.position != own.position for own in chosen):
                chosen.append(stretch)
        return chosen

    def _weights(self, mixture: Mixture | None) -> np.ndarray:
        """Of the few leading graphs. The labels' own weights take over as labels come."""
        weights = self.unlabelled_weights
        if mixture is not None and mixture.tells_classes_apart:
            weights = 4 * weights + mixture.spans_by_class.sum() * mixture.weights
        weights = np.where(weights >= np.sort(weights)[-min(len(weights), _GRAPHS)], weights, 0)
        return weights / weights.sum()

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
        self, pool: np.ndarray, points: np.ndarray, weights: np.ndarray, window: float
    ) -> np.ndarray:
        """(P,) up to 1: how like each frame is to those half a window before and after it."""
        part, reach = np.searchsorted(self._bounds, pool, side="right"), max(1, round(window / 2))
        first, last = self._bounds[part - 1], self._bounds[part] - 1
        before, after = (
            (points * self._coordinates((pool + step).clip(first, last), weights)).sum(1)
            for step in (-reach, reach)
        )
        return np.sqrt(np.minimum(before, after).clip(1e-6))

    def _stretch(
        self, seed: int, weights: np.ndarray, window: float, edges: np.ndarray, free: np.ndarray
    ) -> Stretch:
        """The unlabelled frames around `seed` that are like it, between the nearest `edges`."""
        after = np.searchsorted(edges, seed, side="right")
        stride = max(1, round(window / 8))
        places = seed + stride * np.arange(-_PLACES, _PLACES + 1)
        places = places[(places >= edges[after - 1]) & (places < edges[after])]
        points, centre = self._coordinates(places, weights), np.searchsorted(places, seed)
        unlike = np.flatnonzero((points @ points[centre] < _SAME_STRETCH) | ~free[places])
        first = unlike[unlike < centre].max(initial=-1) + 1
        last = unlike[unlike > centre].min(initial=len(places)) - 1
        start, end = int(places[first]), int(places[last]) + 1
        middle = (start + end) // 2
        return Stretch(middle if free[middle] else seed, start, end)


def _doubt(mixture: Mixture, pool: np.ndarray) -> np.ndarray:
    """(P,): higher where the runner-up is close, and in a class that has few labels."""
    shares = np.sort(np.pad(mixture.shares[mixture.grid.cells_at(pool)], ((0, 0), (1, 0))))
    answers = mixture.spans_by_class[mixture.labelling.classes[pool]]
    return (0.5 + shares[:, -2] / shares[:, -1].clip(1e-9)) / np.sqrt(1 + answers)


def _room(pool: np.ndarray, edges: np.ndarray, window: float) -> np.ndarray:
    """(P,): 0 at one of `edges`, and 1 from a window and a tenth of the way to the next one."""
    after = np.searchsorted(edges, pool, side="right")
    start, end = edges[after - 1], edges[after]
    wanted = np.clip(window, (end - start) / 10, (end - start) / 2)
    return np.minimum((np.minimum(pool - start, end - 1 - pool) + 1e-6) / wanted, 1)


def _alike(products: np.ndarray) -> np.ndarray:
    """In place. The fourth power keeps a label from standing for what is only roughly like it."""
    for _ in range(2):
        np.square(products.clip(0, out=products), out=products)
    return products


def _spread(positions: np.ndarray, most: int) -> np.ndarray:
    """One from each of `most` equal shares, at a random place since a stride may meet a period."""
    if len(positions) <= most:
        return positions
    places = (np.arange(most) + np.random.default_rng(0).random(most)) * len(positions) / most
    return positions[np.unique(places.astype(np.int64))]


def _kinds(points: np.ndarray) -> np.ndarray:
    """(M,): spherical k-means on unit rows."""
    centres = points[np.linspace(0, len(points) - 1, 2 * _KINDS + 1).astype(np.int64)[1::2]]
    for _ in range(10):
        kinds = (points @ centres.T).argmax(1)
        sums = np.eye(_KINDS, dtype=np.float32)[kinds].T @ points
        centres = sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-9)
    return kinds
