"""Choosing the nodes to merge when a graph reaches `max_nodes`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from ._net import Nodes

_MERGED_SHARE = 8  # one node in this many goes at a time, which amortises the repair


class Merge(NamedTuple):
    """Old node i became `new_index[i]`; new node j stands where old node `kept[j]` stood."""

    new_index: np.ndarray
    kept: np.ndarray

    def add_up(self, rows: np.ndarray) -> np.ndarray:
        """Per-node `rows`, summed over each group of merged nodes."""
        total = np.zeros((len(self.kept), *rows.shape[1:]), rows.dtype)
        np.add.at(total, self.new_index, rows)
        return total


def plan_merge(nodes: Nodes) -> Merge:
    """Fold the nodes that are cheapest to lose, rarely visited and close by, into a neighbour."""
    count = nodes.count
    nearest = nodes.near[:count, 0].astype(np.int64)
    cost = np.where(nearest < 0, np.inf, nodes.gap[:count, 0] * nodes.visits[:count] ** 0.25)
    host = _choose_hosts(np.argsort(cost, kind="stable"), nearest, max(1, count // _MERGED_SHARE))
    stays = host == np.arange(count)
    return Merge((np.cumsum(stays) - 1)[host], np.flatnonzero(stays))


@njit(cache=True)
def _choose_hosts(order: np.ndarray, nearest: np.ndarray, wanted: int) -> np.ndarray:
    host = np.arange(len(order))
    is_host = np.zeros(len(order), np.bool_)
    for node in order:
        other = nearest[node]
        # No chains: a label moves by one neighbour at most.
        if wanted > 0 and other >= 0 and host[other] == other and not is_host[node]:
            host[node], is_host[other] = other, True
            wanted -= 1
    return host
