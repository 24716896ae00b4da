"""Merging nodes when a graph reaches `max_nodes`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.graph.net import Nodes
from trg_torch.graph.search.distance import distance
from trg_torch.graph.search.neighbours import insert_neighbour
from trg_torch.kernels import kernel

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


def merge_nodes(nodes: Nodes) -> Merge:
    """Fold the nodes that are cheapest to lose, rarely visited and close by, into a neighbour."""
    count = nodes.count
    nearest = nodes.near[:count, 0].astype(np.int64)
    cost = np.where(nearest < 0, np.inf, nodes.gap[:count, 0] * nodes.visits[:count] ** 0.25)
    host = _choose_hosts(np.argsort(cost, kind="stable"), nearest, max(1, count // _MERGED_SHARE))
    stays = host == np.arange(count)
    merge = Merge((np.cumsum(stays) - 1)[host], np.flatnonzero(stays))

    visits, old_near = merge.add_up(nodes.visits[:count]), nodes.near
    nodes.keep_rows(merge.kept)
    nodes.visits = visits
    _mend_neighbours(nodes.position, nodes.near, nodes.gap, old_near, merge.new_index, merge.kept)
    return merge


@kernel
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


@kernel
def _mend_neighbours(
    position: np.ndarray, near: np.ndarray, gap: np.ndarray, old_near: np.ndarray,
    new_index: np.ndarray, kept: np.ndarray,
) -> None:  # fmt: skip
    """Renumber the lists, and fill their holes from the neighbours' neighbours.

    A full search for every list that lost a member would cost several times the stream's own.
    """
    tried_for = np.full(len(kept), -1)
    for node in range(len(kept)):
        tried_for[node], filled, bereft = node, 0, False
        for slot in range(near.shape[1]):
            other, length = near[node, slot], gap[node, slot]
            near[node, slot], gap[node, slot] = -1, np.inf
            if other >= 0 and kept[new_index[other]] == other:
                near[node, filled], gap[node, filled] = new_index[other], length
                tried_for[new_index[other]], filled = node, filled + 1
            else:
                bereft = True
        if not bereft:
            continue
        for via in old_near[kept[node]]:
            for slot in range(-1, near.shape[1] if via >= 0 else -1):
                other = via if slot < 0 else old_near[via, slot]
                if other >= 0 and tried_for[new_index[other]] != node:
                    other = new_index[other]
                    tried_for[other] = node
                    length = distance(position, node, position, other)
                    insert_neighbour(near, gap, node, other, length)
