"""Temporal edges: how often each node followed each other node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.storage.state import Journal, Table


class EdgeList(NamedTuple):
    """The columns of `Edges`, as kernels and rules take them."""

    node: np.ndarray
    predecessor: np.ndarray
    moves: np.ndarray
    travel: np.ndarray
    older: np.ndarray


class Edges(Table):
    def __init__(self) -> None:
        self.node = np.zeros(0, np.int32)
        self.predecessor = np.zeros(0, np.int32)
        self.moves = np.zeros(0, np.int64)
        self.travel = np.zeros(0)  # the summed length of those moves
        self.older = np.zeros(0, np.int64)  # the node's previous edge, or -1

    def columns(self) -> EdgeList:
        """With the rows that are reserved but not yet in use."""
        return EdgeList(self.node, self.predecessor, self.moves, self.travel, self.older)

    def in_use(self) -> EdgeList:
        return EdgeList(*[column[: self.count] for column in self.columns()])


class NewestEdges(Table):
    """Each node's most recent edge, from which `Edges.older` leads to its others."""

    def __init__(self) -> None:
        self.edge = np.zeros(0, np.int64)


class TransitionRows(NamedTuple):
    """Row T[n, :] of each step's node at that step: entries `start[t]` to `start[t + 1]`."""

    start: np.ndarray
    predecessor: np.ndarray
    moves: np.ndarray
    peak: np.ndarray  # (T,) the largest count in all of T


class _Moves(NamedTuple):
    """For each step: the edge that it took or -1, its node's newest edge, and its length."""

    edge: np.ndarray
    newest: np.ndarray
    length: np.ndarray


def record_moves(
    edges: Edges,
    newest: NewestEdges,
    path: np.ndarray,
    lengths: np.ndarray,
    peak: int,
    journal: Journal,
    *,
    with_rows: bool = False,
) -> TransitionRows:
    """Count the moves along `path` (T + 1,), which starts at the previous node or at -1.

    The rows are left empty unless `with_rows` is set: a busy node has thousands of entries.
    """
    steps, known = len(lengths), max(newest.count, int(path[path.argmax()]) + 1)
    if known > newest.count:
        newest.reserve(known)
        newest.edge[newest.count : known] = -1
    edges.reserve(edges.count + steps)
    journal.keep_rows(path[1:], newest.edge)
    newest.count = known

    table = edges.columns()
    taken = _Moves(np.empty(steps, np.int64), np.empty(steps, np.int64), lengths)
    start = np.zeros(steps + 1, np.int64)
    edges.count = _find_edges(path, table, edges.count, newest.edge, taken, with_rows, start)
    journal.keep_rows(taken.edge, edges.moves, edges.travel)
    entries = start[-1]
    rows = TransitionRows(
        start, np.empty(entries, np.int32), np.empty(entries, np.int64), np.empty(steps, np.int64)
    )
    _count_moves(taken, table, peak, rows)
    return rows


def renumber_edges(edges: Edges, newest: NewestEdges, new_index: np.ndarray) -> None:
    """Give node i the number `new_index[i]`, and add up the edges that then coincide."""
    old, nodes = edges.in_use(), int(new_index.max()) + 1
    # In the smallest type, which NumPy sorts by radix.
    order = np.argsort(new_index.astype(np.min_scalar_type(nodes))[old.node], kind="stable")
    new, heads = EdgeList(*map(np.zeros_like, old)), np.full(nodes, -1)
    count = _coalesce(old, order, new_index, new, heads, np.full(nodes, -1))
    edges.restore({name: column[:count] for name, column in zip(new._fields, new, strict=True)})
    newest.restore({"edge": heads})


def prune_edges(edges: Edges, newest: NewestEdges, most: int) -> None:
    """Keep the `most` busiest edges, and of equally busy ones the shortest."""
    old = edges.arrays()
    edges.keep_rows(np.sort(np.lexsort((old["travel"], -old["moves"]))[:most]))
    renumber_edges(edges, newest, np.arange(newest.count))


@kernel(allocates=False)
def _coalesce(
    old: EdgeList,
    order: np.ndarray,
    new_index: np.ndarray,
    new: EdgeList,
    newest: np.ndarray,
    latest_from: np.ndarray,
) -> int:
    """Add up the `old` edges, which `order` groups by new node. Returns how many remain."""
    count = 0
    for slot in range(len(order)):
        edge = order[slot]
        node, before = new_index[old.node[edge]], new_index[old.predecessor[edge]]
        if latest_from[before] < 0 or new.node[latest_from[before]] != node:
            new.node[count], new.predecessor[count], new.older[count] = node, before, newest[node]
            latest_from[before] = newest[node] = count
            count += 1
        new.moves[latest_from[before]] += old.moves[edge]
        new.travel[latest_from[before]] += old.travel[edge]
    return count


@kernel(allocates=False)
def _find_edges(
    path: np.ndarray,
    edges: EdgeList,
    count: int,
    newest: np.ndarray,
    taken: _Moves,
    with_rows: bool,
    row_start: np.ndarray,
) -> int:
    """Find or make each step's edge. Returns the new `count` of edges."""
    for t in range(len(path) - 1):
        before, now = path[t], path[t + 1]
        match, degree, edge = -1, 0, newest[now]
        while edge >= 0 and (with_rows or match < 0):
            if edges.predecessor[edge] == before:
                match = edge
            degree, edge = degree + 1, edges.older[edge]
        if match < 0 and before >= 0:
            edges.node[count], edges.predecessor[count] = now, before
            edges.moves[count], edges.travel[count], edges.older[count] = 0, 0.0, newest[now]
            match = newest[now] = count
            degree, count = degree + 1, count + 1
        taken.edge[t], taken.newest[t] = match, newest[now]
        row_start[t + 1] = row_start[t] + degree * with_rows
    return count


@kernel(allocates=False)
def _count_moves(taken: _Moves, edges: EdgeList, peak: int, rows: TransitionRows) -> None:
    for t in range(len(taken.edge)):
        edge = taken.edge[t]
        if edge >= 0:
            edges.moves[edge] += 1
            edges.travel[edge] += taken.length[t]
            peak = edges.moves[edge] if edges.moves[edge] > peak else peak
        rows.peak[t], edge = peak, taken.newest[t]
        for entry in range(rows.start[t], rows.start[t + 1]):
            rows.predecessor[entry], rows.moves[entry] = edges.predecessor[edge], edges.moves[edge]
            edge = edges.older[edge]
