"""Choosing the stretches of a recording that are most worth labelling."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from trg_torch.rules.diffusion import Adjacency
from trg_torch.rules.diffusion.propagation import StoppingRule
from trg_torch.rules.diffusion.suggestions import diffusion_coordinates
from trg_torch.timeline import tuning
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.hunting import hunt
from trg_torch.timeline.labels import labelled_spans, runs
from trg_torch.timeline.learner import FrameLearner
from trg_torch.timeline.weigh import prior

_CANDIDATES = 1024
_LABELS_COMPARED = 512
_GRAPHS = 6
_PLACES = 256  # on each side of a candidate, where the ends of its stretch are sought
_DIMENSIONS = 32
_STOP = StoppingRule(tolerance=1e-2, iterations=60)


class Route(NamedTuple):
    """A recording's way through a graph over windows of so many frames."""

    window: float
    adjacency: Adjacency
    path: np.ndarray  # (N,) the node of each step
    recurrence: float = 1.0


class Stretch(NamedTuple):
    """Frames from `start` up to `end` that are alike. `position` is their middle."""

    position: int
    start: int
    end: int


class Suggester:
    """Two frames are alike if labels would spread from one to the other, along the `routes`."""

    def __init__(self, routes: Sequence[Route], grid: Grid, in_order: bool) -> None:
        self._routes, self._grid, self._in_order = routes, grid, in_order
        self._bounds = grid.bounds

    @cached_property
    def _diffused(self) -> list[np.ndarray]:
        """For each graph, unit rows (M, d): alike for nodes that share their labels' fate."""
        return [
            diffusion_coordinates(
                route.adjacency, np.random.default_rng(0), _DIMENSIONS, tuning.NOISE_LEAK, _STOP
            )
            for route in self._routes
        ]

    @cached_property
    def unlabelled_weights(self) -> np.ndarray:
        """The graphs' weights from the data alone: by how well each falls into lasting kinds."""
        if len(self._routes) == 1:
            return np.ones(1)
        priors = [
            prior(_kinds(nodes)[route.path], route.window / self._grid.hop, route.recurrence)
            for route, nodes in zip(self._routes, self._diffused, strict=True)
        ]
        return softmax(priors)

    @property
    def unlabelled_window(self) -> float:
        return self._window(self.unlabelled_weights)

    def _window(self, weights: np.ndarray) -> float:
        """In frames: the mean of the graphs' windows, by those weights."""
        return float(np.exp(weights @ np.log([route.window for route in self._routes])))

    def suggest(
        self, count: int, learner: FrameLearner, free: np.ndarray, skipped: np.ndarray
    ) -> list[Stretch]:
        """Each in turn is the stretch of `free` frames that best stands for what no label does."""
        labels = learner.labels
        spans = np.bincount(labelled_spans(labels, self._bounds)[:, 2])
        pool = _spread(np.flatnonzero(free), max(_CANDIDATES, 2 * min(count, 4096)))
        if not count or not len(pool):
            return []
        known = np.r_[_spread(np.flatnonzero(labels >= 0), _LABELS_COMPARED), skipped]
        weights = self._weights(learner, spans)
        window = self._window(weights)
        points = self._coordinates(pool, weights)
        alike = _alike(points @ points.T)
        covered = _alike(points @ self._coordinates(known, weights).T).max(1, initial=0)
        # A kind of stretch counts for less than its share of the time, or rare ones would wait.
        worth = alike.sum(1).clip(1) ** -0.5
        if spans.any():
            worth *= _doubt(learner, spans, pool)

        clear, edges = np.ones(len(pool)), self._bounds
        if self._in_order:
            if spans.any():
                edges = np.r_[runs(learner.labelling.classes, edges)[0], len(labels)]
            worth /= (
                np.diff(edges)[np.searchsorted(edges, pool, side="right") - 1]
                ** tuning.LONG_SEGMENTS
            )
            edges = np.union1d(edges, known)
            clear = self._steadiness(pool, points, weights, window) * _room(pool, edges, window)

        hunted = self._hunted(count, learner, spans, free, skipped, weights)
        # One question in so many is about a rare class: more while it has few examples.
        turns = 2 if ((spans > 0) & (spans < tuning.FEW_EXAMPLES)).any() else 4
        chosen: list[Stretch] = []
        while len(chosen) < count and clear.any():
            if hunted and (spans.sum() + len(chosen)) % turns == 0:
                position = hunted.pop(0)
                _, start, end = self._stretch(position, weights, window, edges, free)
                reach = min(position - start, end - 1 - position)
                stretch = Stretch(position, position - reach, position + reach + 1)
            else:
                best = ((np.maximum(alike - covered, 0) @ worth + 1e-6) * clear).argmax()
                stretch = Stretch(int(pool[best]), int(pool[best]), int(pool[best]) + 1)
                if self._in_order:
                    stretch = self._stretch(stretch.position, weights, window, edges, free)
                clear[best], covered = 0, np.maximum(covered, alike[best])
            if self._in_order:
                edges = np.union1d(edges, stretch.position)
                clear = np.minimum(clear, _room(pool, edges, window))
            if all(stretch.position != other.position for other in chosen):
                chosen.append(stretch)
        return chosen

    def _hunted(
        self,
        count: int,
        learner: FrameLearner,
        spans: np.ndarray,
        free: np.ndarray,
        skipped: np.ndarray,
        weights: np.ndarray,
    ) -> list[int]:
        """Without those that are like a skipped one."""
        if not self._in_order or np.count_nonzero(spans) < 2 or spans.max() < tuning.FEW_EXAMPLES:
            return []
        positions = np.array(hunt(learner, self._grid, spans, free, count + len(skipped)), np.int64)
        likeness = self._coordinates(positions, weights) @ self._coordinates(skipped, weights).T
        return positions[likeness.max(1, initial=0) < tuning.SAME_STRETCH].tolist()

    def _weights(self, learner: FrameLearner, spans: np.ndarray) -> np.ndarray:
        """Of the few leading graphs. The labels' own weights take over as labels come."""
        weights = self.unlabelled_weights
        if np.count_nonzero(spans) > 1:
            weights = tuning.DATA_WEIGHT * weights + spans.sum() * learner.weights
        weights = np.where(weights >= np.sort(weights)[-min(len(weights), _GRAPHS)], weights, 0)
        return weights / weights.sum()

    def _coordinates(self, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Unit rows whose products are the weighted mean of those in each graph."""
        return np.hstack(
            [
                nodes[route.path[self._grid.steps_at(positions)]] * (weight**0.5).astype(np.float32)
                for route, nodes, weight in zip(self._routes, self._diffused, weights, strict=True)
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
        unlike = np.flatnonzero((points @ points[centre] < tuning.SAME_STRETCH) | ~free[places])
        first = unlike[unlike < centre].max(initial=-1) + 1
        last = unlike[unlike > centre].min(initial=len(places)) - 1
        start, end = int(places[first]), int(places[last]) + 1
        middle = (start + end) // 2
        return Stretch(middle if free[middle] else seed, start, end)


def _doubt(learner: FrameLearner, spans: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """(P,): higher where the runner-up is close, and in a class that has few labels."""
    shares = np.sort(np.pad(learner.shares(pool), ((0, 0), (1, 0))))
    answers = spans[learner.labelling.classes[pool]]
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
    """(M,): clusters, which stand in for the classes."""
    from sklearn.cluster import KMeans

    distinct = len(np.unique(points.round(3), axis=0))
    return KMeans(min(tuning.KINDS, distinct), max_iter=10, random_state=0).fit_predict(points)
