"""Temporal edges: how often each node followed each other node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from ._state import Journal, Table


class Edges(Table):
    def __init__(self) -> None:
        self.node = np.zeros(0, np.int32)
        self.predecessor = np.zeros(0, np.int32)
        self.moves = np.zeros(0, np.int64)
        self.travel = np.zeros(0)  # the summed length of those moves
        self.older = np.zeros(0, np.int64)  # the node's previous edge, or -1


class Newest(Table):
    """Each node's most recent edge, from which `Edges.older` leads to its others."""

    def __init__(self) -> None:
        self.edge = np.zeros(0, np.int64)


class Links(NamedTuple):
    """Row T[n, :] of each step's node at that step: entries `start[t]` to `start[t + 1]`."""

    start: np.ndarray
    predecessor: np.ndarray
    moves: np.ndarray
    peak: np.ndarray  # (T,) the largest count in all of T


def record_moves(
    edges: Edges,
    newest: Newest,
    path: np.ndarray,
    lengths: np.ndarray,
    peak: int,
    journal: Journal,
) -> Links:
    """Count the moves along `path` (T + 1,), which starts at the previous node or at -1."""
    known = max(newest.count, int(path.max()) + 1)
    newest.reserve(known)
    newest.edge[newest.count : known] = -1
    edges.reserve(edges.count + len(lengths))
    journal.keep_rows(path[1:], newest.edge)
    newest.count = known
    taken, heads, start, edges.count = _find_edges(
        path, edges.node, edges.predecessor, edges.moves, edges.travel, edges.older, newest.edge,
        edges.count,
    )  # fmt: skip
    journal.keep_rows(taken, edges.moves, edges.travel)
    rows = _count_moves(
        taken,
        heads,
        start,
        lengths,
        edges.predecessor,
        edges.moves,
        edges.travel,
        edges.older,
        peak,
    )
    return Links(start, *rows)


def rebuild_edges(edges: Edges, newest: Newest, new_index: np.ndarray, most: int) -> None:
    """Renumber the nodes, add up edges that then coincide, and keep the `most` busiest."""
    old = edges.arrays()
    num_nodes = int(new_index.max()) + 1
    keys = new_index[old["node"]] * num_nodes + new_index[old["predecessor"]]
    keys, slot = np.unique(keys, return_inverse=True)
    moves = np.bincount(slot, old["moves"]).astype(np.int64)
    travel = np.bincount(slot, old["travel"]).astype(np.float64)
    kept = np.sort(np.lexsort((travel, -moves))[:most])
    node, predecessor = np.divmod(keys[kept], num_nodes)
    index = np.arange(len(kept))
    edges.restore(
        {
            "node": node.astype(np.int32),
            "predecessor": predecessor.astype(np.int32),
            "moves": moves[kept],
            "travel": travel[kept],
            "older": np.where(np.diff(node, prepend=-1) == 0, index - 1, -1),
        }
    )
    heads = np.full(num_nodes, -1, np.int64)
    np.maximum.at(heads, node, index)
    newest.restore({"edge": heads})


@njit(cache=True)
def _find_edges(
    path: np.ndarray, node: np.ndarray, predecessor: np.ndarray, moves: np.ndarray,
    travel: np.ndarray, older: np.ndarray, newest: np.ndarray, count: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:  # fmt: skip
    steps = len(path) - 1
    taken = np.full(steps, -1, np.int64)
    heads = np.empty(steps, np.int64)
    start = np.zeros(steps + 1, np.int64)
    for t in range(steps):
        before, now = path[t], path[t + 1]
        degree, edge = 0, newest[now]
        while edge >= 0:
            if predecessor[edge] == before:
                taken[t] = edge
            degree, edge = degree + 1, older[edge]
        if taken[t] < 0 and before >= 0:
            node[count], predecessor[count], older[count] = now, before, newest[now]
            moves[count], travel[count] = 0, 0.0
            taken[t] = newest[now] = count
            degree, count = degree + 1, count + 1
        heads[t], start[t + 1] = newest[now], start[t] + degree
    return taken, heads, start, count


@njit(cache=True)
def _count_moves(
    taken: np.ndarray, heads: np.ndarray, start: np.ndarray, lengths: np.ndarray,
    predecessor: np.ndarray, moves: np.ndarray, travel: np.ndarray, older: np.ndarray, peak: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    row_nodes = np.empty(start[-1], np.int32)
    row_moves = np.empty(start[-1], np.int64)
    peaks = np.empty(len(taken), np.int64)
    for t in range(len(taken)):
        if taken[t] >= 0:
            moves[taken[t]] += 1
            travel[taken[t]] += lengths[t]
            peak = max(peak, moves[taken[t]])
        peaks[t] = peak
        edge = heads[t]
        for entry in range(start[t], start[t + 1]):
            row_nodes[entry], row_moves[entry] = predecessor[edge], moves[edge]
            edge = older[edge]
    return row_nodes, row_moves, peaks
