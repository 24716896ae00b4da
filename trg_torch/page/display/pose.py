"""Tracked points among a table's columns: whose they are, and where in each frame."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from trg_torch.page.display.pyramid import Columns
from trg_torch.page.display.traces import Channels

_COORDINATE = re.compile(r"(.+?)[ ._-]+(x|y|z|likelihood|score|confidence)", re.IGNORECASE)
_SIDES = {"left", "right", "l", "r", "front", "hind", "back", "fore", "upper", "lower"}
_MOST_FRAMES, _SAMPLED_FRAMES = 1024, 512


class Point(NamedTuple):
    """The columns of a body part."""

    animal: str
    part: str
    x: int
    y: int
    likelihood: int | None


def points_in(columns: list[str]) -> list[Point]:
    """None unless the columns are those of a pose. A sensor's axes come in threes, with no score.

    >>> [point[:2] for point in points_in(["a nose x", "a nose y", "b nose x", "b nose y"])]
    [('a', 'nose'), ('b', 'nose')]
    >>> points_in(["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"])
    []
    """
    found: dict[str, dict[str, int]] = {}
    for column, name in enumerate(columns):
        if match := _COORDINATE.fullmatch(name):
            axis = match[2].lower()
            found.setdefault(match[1], {})[axis if len(axis) == 1 else "likelihood"] = column
    found = {
        name: axes
        for name, axes in found.items()
        if {"x", "y"} <= axes.keys() and ("z" not in axes or "likelihood" in axes)
    }
    if len(found) < 2 and not any("likelihood" in axes for axes in found.values()):
        return []
    return [
        Point(*owner, axes["x"], axes["y"], axes.get("likelihood"))
        for owner, axes in zip(_animals_and_parts(list(found)), found.values(), strict=True)
    ]


def _animals_and_parts(names: list[str]) -> list[tuple[str, str]]:
    """Names begin with their animal if that leaves two animals with the very same parts."""
    for words in (1, 2, 3):
        pattern = rf"((?:[^ ._]+[ ._]){{{words - 1}}}[^ ._]+)[ ._](.+)"
        pairs = [(match[1], match[2]) for name in names if (match := re.fullmatch(pattern, name))]
        animals = {animal for animal, _ in pairs if animal.lower() not in _SIDES}
        bodies = Counter(frozenset(part for a, part in pairs if a == animal) for animal in animals)
        if len(pairs) == len(names) and max(bodies.values(), default=0) > 1:
            return pairs
    return [("", name) for name in names]


class Pose:
    def __init__(self, channels: Channels, points: list[Point]) -> None:
        self._channels, self._points = channels, points

    def describe(self) -> dict[str, Any]:
        sample = self._channels.sample
        sample = self._picked(sample[:: len(sample) // _SAMPLED_FRAMES + 1])[..., :2]
        seen = sample[~np.isnan(sample).any(-1)]
        box = np.quantile(seen, [0.001, 0.999], axis=0) if len(seen) else np.eye(2).cumsum(0)
        animals = list(dict.fromkeys(point.animal for point in self._points))
        owners = np.array([animals.index(point.animal) for point in self._points])
        return {
            "animals": animals,
            "points": list(zip(owners.tolist(), (p.part for p in self._points), strict=True)),
            "bones": _bones(sample, owners),
            "box": box.ravel().tolist(),
            "likelihoods": [p.likelihood for p in self._points if p.likelihood is not None],
        }

    def view(self, start: int, end: int) -> dict[str, Any]:
        """The first frames from `start`, each with every point's x, y and likelihood as float32."""
        rows = self._channels.read(slice(start, min(end, start + _MOST_FRAMES)))
        return Columns(start, 1, self._picked(rows)).packed("<f4")

    def _picked(self, rows: np.ndarray) -> np.ndarray:
        columns = [(x, y, -1 if sure is None else sure) for *_, x, y, sure in self._points]
        return np.pad(rows, ((0, 0), (0, 1)), constant_values=1)[:, columns]


def _bones(sample: np.ndarray, owners: np.ndarray) -> list[list[int]]:
    """The files name no skeleton, so each animal gets the shortest tree through its points."""
    lengths = np.zeros((len(owners), len(owners)))
    for one, two in np.argwhere(np.triu(owners[:, None] == owners, 1)):
        apart = np.linalg.norm(sample[:, one] - sample[:, two], axis=1)
        if len(apart := apart[~np.isnan(apart)]):
            lengths[one, two] = np.median(apart)
    return np.column_stack(minimum_spanning_tree(lengths).nonzero()).tolist()
