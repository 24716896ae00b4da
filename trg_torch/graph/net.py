"""The ε-net: which node each frame falls in, and each node's nearest neighbours.

One sequential kernel takes every decision, from exact distances. Shortlists from the device and
bounds from the sketch only spare it the nodes that cannot matter.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from trg_torch.graph.search.blocks import Shortlist
from trg_torch.graph.search.distance import distance
from trg_torch.graph.search.neighbours import insert_neighbour
from trg_torch.graph.search.sketch import (
    Candidates,
    Sketches,
    coarse_bounds,
    fine_bound,
    list_candidates,
    store_sketch,
)
from trg_torch.kernels import kernel, subroutine
from trg_torch.storage.state import Table

_FULL_RADIUS_VISITS = 8
_SMALLEST_RADIUS = 0.25
_LIKELY = 0.6  # of the ceiling on a new node's neighbour distances


class Nodes(Table):
    def __init__(self, neighbours: int) -> None:
        self.position = np.zeros((0, 0), np.float32)
        self.near = np.zeros((0, neighbours), np.int32)  # nearest first, -1 where there is none
        self.gap = np.zeros((0, neighbours))  # the distances to `near`
        self.visits = np.zeros(0, np.int64)
        self.first_frame = np.zeros(0, np.int64)


class Net(NamedTuple):
    """The node table and the settings, as the kernel takes them."""

    position: np.ndarray
    near: np.ndarray
    gap: np.ndarray
    visits: np.ndarray
    epsilon: float
    adaptive: bool
    frozen: bool  # neighbours stay those that a node had when it was made
    max_nodes: int


class Placements(NamedTuple):
    """For each frame: its node, whether it made it, and that node's neighbours at that moment."""

    node: np.ndarray
    made: np.ndarray
    near: np.ndarray
    gap: np.ndarray


@subroutine
def radius(epsilon: float, adaptive: bool, visits: int) -> float:
    """ε_j. An adaptive node that draws many frames lies in a dense region, and narrows."""
    if not adaptive:
        return epsilon
    return epsilon * max(_SMALLEST_RADIUS, min(1.0, math.sqrt(_FULL_RADIUS_VISITS / visits)))


def place_frames(
    frames: np.ndarray,
    net: Net,
    count: int,
    last: int,
    sketches: Sketches,
    shortlist: Shortlist,
    budget: float,
) -> Placements:
    """Place frames until they end, the net is full or the work per frame exceeds `budget`.

    The net has `count` nodes, and the frame before these was in the node `last`, or -1.
    """
    steps, k = len(frames), net.near.shape[1]
    out = Placements(
        np.empty(steps, np.int64),
        np.zeros(steps, np.bool_),
        np.empty((steps, k), np.int32),
        np.empty((steps, k)),
    )
    candidates = Candidates.allocate(count + steps)
    done = _place(frames, net, count, last, sketches, shortlist, budget, candidates, out)
    return out if done == steps else Placements(*(column[:done] for column in out))


@kernel(allocates=False)
def _place(
    frames: np.ndarray,
    net: Net,
    count: int,
    last: int,
    sketches: Sketches,
    shortlist: Shortlist,
    budget: float,
    candidates: Candidates,
    out: Placements,
) -> int:
    first, work, reach_known = shortlist.covered, 0, net.frozen
    for t in range(len(frames)):
        if work > budget * (t + 32):
            return t
        node, slack = last, sketches.slack[t]
        if last < 0 or distance(frames, t, net.position, last) > radius(
            net.epsilon, net.adaptive, net.visits[last]
        ):
            coarse_bounds(sketches, t, first, count, candidates.bounds)
            limit = net.epsilon * sketches.gain
            queued = list_candidates(candidates, first, count, limit, limit, slack)
            queued = _add_shortlist(candidates.queue, queued, shortlist, t)
            node, cost = _nearest_covering(frames, t, net, sketches, candidates, queued, first)
            work += cost

        if node < 0:
            if count == net.max_nodes:
                return t
            if not reach_known:
                for j in range(first, count):
                    candidates.reach[j] = net.gap[j, -1] * sketches.gain
                reach_known = True
            ceiling = _neighbour_ceiling(frames, t, net.position, net.near, last) * sketches.gain
            queued = list_candidates(candidates, first, count, ceiling, np.inf, slack)
            _closest_first(candidates, queued, _LIKELY * ceiling)
            queued = _add_shortlist(candidates.queue, queued, shortlist, t)
            node, count, out.made[t] = count, count + 1, True
            _start_node(frames, t, net, node)
            store_sketch(sketches, t, node)
            work += _link_neighbours(t, node, net, sketches, candidates, queued, first, ceiling)

        net.visits[node] += 1
        out.node[t] = last = node
        for slot in range(net.near.shape[1]):
            out.near[t, slot], out.gap[t, slot] = net.near[node, slot], net.gap[node, slot]
    return len(frames)


@subroutine
def _add_shortlist(queue: np.ndarray, queued: int, shortlist: Shortlist, t: int) -> int:
    entry = shortlist.start[t]
    while entry < shortlist.start[t + 1]:
        queue[queued] = shortlist.nodes[entry]
        queued, entry = queued + 1, entry + 1
    return queued


@subroutine
def _nearest_covering(
    frames: np.ndarray,
    t: int,
    net: Net,
    sketches: Sketches,
    candidates: Candidates,
    queued: int,
    first_bounded: int,
) -> tuple[int, int]:
    """The nearest queued node whose radius holds the frame, or -1, and the work that took."""
    node, best, work = -1, net.epsilon, queued * sketches.fine.shape[1]
    for slot in range(queued):
        j, allowed = candidates.queue[slot], best * sketches.gain + sketches.slack[t]
        if j >= first_bounded:
            bound = candidates.bounds[j] + fine_bound(sketches.frames, t, sketches.fine, j)
            if bound > allowed * allowed:
                continue
        length = distance(frames, t, net.position, j)
        work += 2 * frames.shape[1]
        nearer = node < 0 or length < best or (length == best and j < node)
        if nearer and length <= radius(net.epsilon, net.adaptive, net.visits[j]):
            node, best = j, length
    return node, work


@subroutine
def _neighbour_ceiling(
    frames: np.ndarray, t: int, position: np.ndarray, near: np.ndarray, last: int
) -> float:
    """A distance within which the frame surely has all its neighbours, from around `last`."""
    if last < 0 or near[last, -1] < 0:
        return np.inf
    ceiling = 0.0
    for slot in range(near.shape[1]):
        node = near[last, slot - 1] if slot else last
        ceiling = max(ceiling, distance(frames, t, position, node))
    return ceiling


@subroutine
def _closest_first(candidates: Candidates, queued: int, limit: float) -> None:
    """Move the likely neighbours to the front, so that they rule out the rest sooner."""
    queue, front = candidates.queue, 0
    for slot in range(queued):
        node = queue[slot]
        queue[slot], queue[front] = queue[front], node
        front += candidates.bounds[node] < limit * limit


@subroutine
def _start_node(frames: np.ndarray, t: int, net: Net, node: int) -> None:
    for column in range(frames.shape[1]):
        net.position[node, column] = frames[t, column]
    for slot in range(net.near.shape[1]):
        net.near[node, slot], net.gap[node, slot] = -1, np.inf
    net.visits[node] = 0


@subroutine
def _link_neighbours(
    t: int,
    node: int,
    net: Net,
    sketches: Sketches,
    candidates: Candidates,
    queued: int,
    first_bounded: int,
    ceiling: float,
) -> int:
    """Give the new `node` its neighbours, and put it in the others' lists. Returns the work."""
    work, gain = 0, sketches.gain
    for slot in range(queued):
        j = candidates.queue[slot]
        if j >= first_bounded:
            node_reach = min(ceiling, net.gap[node, -1] * gain)
            allowed = max(node_reach, np.float64(candidates.reach[j])) + sketches.slack[t]
            if candidates.bounds[j] > allowed * allowed:
                continue
            work += sketches.fine.shape[1]
            bound = candidates.bounds[j] + fine_bound(sketches.frames, t, sketches.fine, j)
            if bound > allowed * allowed:
                continue
        length = distance(net.position, node, net.position, j)
        work += 2 * net.position.shape[1]
        insert_neighbour(net.near, net.gap, node, j, length)
        if not net.frozen:
            insert_neighbour(net.near, net.gap, j, node, length)
            candidates.reach[j] = net.gap[j, -1] * gain
    if not net.frozen:
        candidates.reach[node] = net.gap[node, -1] * gain
    return work
