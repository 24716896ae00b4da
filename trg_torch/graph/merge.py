"""Merging nodes when a graph reaches `max_nodes`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.graph.net import Nodes
from trg_torch.graph.search.distance import distance
from trg_torch.graph.search.neighbours import insert_neighbour
from trg_torch.kernels import kernel, subroutine

_MERGED_SHARE = 8  # one node in this many goes at a time, which amortises the repair


class Merge(NamedTuple):
    """Old node i became `new_index[i]`; new node j stands where old node `kept[j]` stood."""

    new_index: np.ndarray
    kept: np.ndarray

    def add_up(self, rows: np.ndarray) -> np.ndarray:
        """Per-node `rows`, summed over each group of merged nodes."""
        total = rows[self.kept]
        gone = np.flatnonzero(self.kept[self.new_index] != np.arange(len(self.new_index)))
        np.add.at(total, self.new_index[gone], rows[gone])
        return total


class _Lists(NamedTuple):
    """The nodes that remain, and the neighbour lists of all nodes before the merge."""

    position: np.ndarray
    near: np.ndarray
    gap: np.ndarray
    old_near: np.ndarray


def may_have_merged(count: int, max_nodes: int | None) -> bool:
    """False if a graph has fewer nodes than any merge would have left."""
    return max_nodes is not None and count >= max_nodes - _merged_at_once(max_nodes)


def _merged_at_once(count: int) -> int:
    return max(1, count // _MERGED_SHARE)


def merge_nodes(nodes: Nodes) -> Merge:
    """Fold the nodes that are cheapest to lose, rarely visited and close by, into a neighbour."""
    count = nodes.count
    nearest, weight = nodes.near[:count, 0].astype(np.int64), np.sqrt(np.sqrt(nodes.visits[:count]))
    order = np.argsort(np.where(nearest < 0, np.inf, nodes.gap[:count, 0] * weight), kind="stable")
    target, wanted = np.arange(count), _merged_at_once(count)
    _choose_targets(order, nearest, wanted, target, np.zeros(count, np.bool_))
    stays = target == np.arange(count)
    merge = Merge((np.cumsum(stays) - 1)[target], np.flatnonzero(stays))

    visits, old_near = merge.add_up(nodes.visits[:count]), nodes.near
    nodes.keep_rows(merge.kept)
    nodes.visits = visits
    lists = _Lists(nodes.position, nodes.near, nodes.gap, old_near)
    _repair_neighbours(lists, merge, np.full(nodes.count, -1))
    return merge


@kernel(allocates=False)
def _choose_targets(
    order: np.ndarray, nearest: np.ndarray, wanted: int, target: np.ndarray, is_target: np.ndarray
) -> None:
    """Point the first `wanted` nodes in `order` that can merge at their nearest neighbours."""
    for slot in range(len(order)):
        node = order[slot]
        other = nearest[node]
        # No chains: a label moves by one neighbour at most.
        if wanted > 0 and other >= 0 and target[other] == other and not is_target[node]:
            target[node], is_target[other] = other, True
            wanted -= 1


@kernel(allocates=False)
def _repair_neighbours(lists: _Lists, merge: Merge, tried_for: np.ndarray) -> None:
    """Renumber the lists, and fill their holes from the neighbours' neighbours.

    A full search for every list that lost a member would cost several times the stream's own.
    """
    for node in range(len(merge.kept)):
        tried_for[node] = node
        if _renumber_list(lists, merge, node, tried_for) < lists.near.shape[1]:
            _refill_list(lists, merge, node, tried_for)


@subroutine
def _renumber_list(lists: _Lists, merge: Merge, node: int, tried_for: np.ndarray) -> int:
    """Drop the neighbours that merged away, and return how many are left."""
    near, gap, filled = lists.near, lists.gap, 0
    for slot in range(near.shape[1]):
        other, length = near[node, slot], gap[node, slot]
        near[node, slot], gap[node, slot] = -1, np.inf
        if other >= 0 and merge.kept[merge.new_index[other]] == other:
            near[node, filled], gap[node, filled] = merge.new_index[other], length
            tried_for[merge.new_index[other]], filled = node, filled + 1
    return filled


@subroutine
def _refill_list(lists: _Lists, merge: Merge, node: int, tried_for: np.ndarray) -> None:
    size = lists.near.shape[1]
    for via_slot in range(size):
        via = lists.old_near[merge.kept[node], via_slot]
        for slot in range(size + 1 if via >= 0 else 0):
            old = lists.old_near[via, slot - 1] if slot else via
            if old >= 0 and tried_for[merge.new_index[old]] != node:
                other = merge.new_index[old]
                tried_for[other] = node
                length = distance(lists.position, node, lists.position, other)
                insert_neighbour(lists.near, lists.gap, node, other, length)
