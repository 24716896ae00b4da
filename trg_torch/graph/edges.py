"""Temporal edges: how often each node followed each other node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.storage.state import Journal, Table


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


def renumber_edges(edges: Edges, newest: Newest, new_index: np.ndarray) -> None:
    """Give node i the number `new_index[i]`, and add up the edges that then coincide."""
    old = edges.arrays()
    *columns, heads = _relink(
        old["node"], old["predecessor"], old["moves"], old["travel"], new_index, new_index.max() + 1
    )
    names = "node", "predecessor", "moves", "travel", "older"
    edges.restore(dict(zip(names, columns, strict=True)))
    newest.restore({"edge": heads})


def prune_edges(edges: Edges, newest: Newest, most: int) -> None:
    """Keep the `most` busiest edges, and of equally busy ones the shortest."""
    old = edges.arrays()
    edges.keep_rows(np.sort(np.lexsort((old["travel"], -old["moves"]))[:most]))
    renumber_edges(edges, newest, np.arange(newest.count))


@kernel
def _relink(
    old_node: np.ndarray, old_predecessor: np.ndarray, old_moves: np.ndarray,
    old_travel: np.ndarray, new_index: np.ndarray, num_nodes: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    size = len(old_node)
    first, following = np.full(num_nodes, -1), np.empty(size, np.int64)
    for edge in range(size - 1, -1, -1):
        own = new_index[old_node[edge]]
        first[own], following[edge] = edge, first[own]

    node, predecessor = np.empty(size, np.int32), np.empty(size, np.int32)
    moves, travel, older = np.zeros(size, np.int64), np.zeros(size), np.empty(size, np.int64)
    heads, latest_from, count = np.full(num_nodes, -1), np.full(num_nodes, -1), 0
    for own in range(num_nodes):
        edge, start = first[own], count
        while edge >= 0:
            before = new_index[old_predecessor[edge]]
            if latest_from[before] < start:
                node[count], predecessor[count], older[count] = own, before, heads[own]
                latest_from[before] = heads[own] = count
                count += 1
            moves[latest_from[before]] += old_moves[edge]
            travel[latest_from[before]] += old_travel[edge]
            edge = following[edge]
    return node[:count], predecessor[:count], moves[:count], travel[:count], older[:count], heads


@kernel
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


@kernel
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
