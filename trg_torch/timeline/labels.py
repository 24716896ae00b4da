"""Labels as spans of frames, and which of them are held out in turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_MOST_HELD_OUT = 64
_SHORTEST_TO_SPLIT = 12


class Span(NamedTuple):
    start: int
    end: int  # excluded
    label: int


def runs(values: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the runs of equal `values` (T,), none across one of `bounds`."""
    edges = np.union1d(np.flatnonzero(values[1:] != values[:-1]) + 1, bounds)
    return edges[:-1], edges[1:]


def labelled_spans(labels: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """(S, 3): the start, end and class of each run of labelled frames."""
    starts, ends = runs(labels, bounds)
    return np.column_stack([starts, ends, labels[starts]])[labels[starts] >= 0]


def split_lone_spans(spans: np.ndarray) -> np.ndarray:
    """A class's only span becomes three, so that a part of it can be held out."""
    lone = np.bincount(spans[:, 2])[spans[:, 2]] == 1
    lone &= spans[:, 1] - spans[:, 0] >= _SHORTEST_TO_SPLIT
    thirds = [
        [start + (end - start) * k // 3, start + (end - start) * (k + 1) // 3, label]
        for start, end, label in spans[lone]
        for k in range(3)
    ]
    return np.vstack([spans[~lone], *thirds])


def choose_held_out(spans: np.ndarray) -> np.ndarray:
    """(S,) true for a sample, spread over the classes, that a further label hardly changes."""
    scrambled = np.lexsort((spans[:, 0] * 2654435761 % 2**32, spans[:, 2]))
    classes = spans[scrambled, 2]
    rank = np.arange(len(spans)) - np.searchsorted(classes, classes)
    chosen = np.zeros(len(spans), np.bool_)
    # Where not all fit, two of a class come first: they can be tested against each other.
    chosen[scrambled[np.argsort(rank // 2, kind="stable")[:_MOST_HELD_OUT]]] = True
    return chosen
