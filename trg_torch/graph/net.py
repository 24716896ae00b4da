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
from trg_torch.graph.search.sketch import Sketches, coarse_bounds, fine_bound, store, survivors
from trg_torch.kernels import kernel
from trg_torch.kernels.simd import TILE
from trg_torch.storage.state import Table

_FULL_RADIUS_VISITS = 8
_SMALLEST_RADIUS = 0.25
_LIKELY = 0.6  # of the ceiling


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
    most: int


@kernel
def radius(epsilon: float, visits: int) -> float:
    """The adaptive ε_j: a node that draws many frames lies in a dense region, and narrows."""
    return epsilon * max(_SMALLEST_RADIUS, min(1.0, math.sqrt(_FULL_RADIUS_VISITS / visits)))


@kernel
def holds(length: float, epsilon: float, adaptive: bool, visits: int) -> bool:
    return length <= (radius(epsilon, visits) if adaptive else epsilon)


@kernel
def _neighbour_ceiling(frames: np.ndarray, t: int, net: Net, last: int) -> float:
    """A distance within which the frame surely has all its neighbours, from around `last`."""
    if last < 0 or net.near[last, -1] < 0:
        return np.inf
    ceiling = distance(frames, t, net.position, last)
    for slot in range(net.near.shape[1] - 1):
        ceiling = max(ceiling, distance(frames, t, net.position, net.near[last, slot]))
    return ceiling


@kernel
def _closest_first(queue: np.ndarray, count: int, bounds: np.ndarray, limit: float) -> None:
    """Move the likely neighbours to the front, so that they rule out the rest sooner."""
    front = 0
    for slot in range(count):
        node = queue[slot]
        queue[slot], queue[front] = queue[front], node
        front += bounds[node] < limit


@kernel
def place_frames(
    frames: np.ndarray, net: Net, count: int, last: int, sketches: Sketches, shortlist: Shortlist,
    budget: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Place frames until they end, the net is full or the work per frame exceeds `budget`.

    Returns for each frame placed its node, whether it made that node, and the node's neighbours
    and their distances at that moment.
    """
    position, near, gap, visits, epsilon, adaptive, frozen, most = net
    rows, slack, gain, coarse, fine = sketches
    covered, start, listed = shortlist
    k, width = near.shape[1], frames.shape[1]
    placed = np.empty(len(frames), np.int64)
    made = np.zeros(len(frames), np.bool_)
    near_then = np.empty((len(frames), k), np.int32)
    gap_then = np.empty((len(frames), k))
    room = (count + len(frames)) // TILE * TILE + TILE
    bounds = np.empty(room, np.float32)
    queue = np.empty(room + 1, np.int64)
    no_reach = np.zeros(room, np.float32)
    reach = np.zeros(room, np.float32)  # how far a node's last neighbour is, in sketch units
    reach_known = frozen
    work = 0

    done = 0
    for t in range(len(frames)):
        if work > budget * (t + 32):
            break
        node = last
        stray = distance(frames, t, position, last) if last >= 0 else np.inf
        if last < 0 or not holds(stray, epsilon, adaptive, visits[last]):
            coarse_bounds(rows[t], width, coarse, covered, count, bounds)
            node, best = -1, epsilon
            found = survivors(bounds, covered, count, best * gain, no_reach, slack[t], queue)
            for j in listed[start[t] : start[t + 1]]:
                queue[found] = j
                found += 1
            work += found * fine.shape[1]
            for j in queue[:found]:
                allowed = best * gain + slack[t]
                if j < covered or bounds[j] + fine_bound(rows, t, fine, j) <= allowed * allowed:
                    length = distance(frames, t, position, j)
                    work += 2 * width
                    nearer = node < 0 or length < best or (length == best and j < node)
                    if nearer and holds(length, epsilon, adaptive, visits[j]):
                        node, best = j, length

        if node < 0:
            if count == most:
                break
            if not reach_known:
                for j in range(covered, count):
                    reach[j] = gap[j, k - 1] * gain
                reach_known = True
            node, made[t] = count, True
            for slot in range(k):
                near[node, slot], gap[node, slot] = -1, np.inf
            ceiling = _neighbour_ceiling(frames, t, net, last)
            found = survivors(bounds, covered, count, ceiling * gain, reach, slack[t], queue)
            _closest_first(queue, found, bounds, (_LIKELY * ceiling * gain) ** 2)
            for j in listed[start[t] : start[t + 1]]:
                queue[found] = j
                found += 1
            for j in queue[:found]:
                if j >= covered:
                    allowed = max(min(ceiling, gap[node, k - 1]) * gain, reach[j]) + slack[t]
                    if bounds[j] > allowed * allowed:
                        continue
                    work += fine.shape[1]
                    if bounds[j] + fine_bound(rows, t, fine, j) > allowed * allowed:
                        continue
                length = distance(frames, t, position, j)
                work += 2 * width
                insert_neighbour(near, gap, node, j, length)
                if not frozen:
                    insert_neighbour(near, gap, j, node, length)
                    reach[j] = gap[j, k - 1] * gain
            if not frozen:
                reach[node] = gap[node, k - 1] * gain
            for column in range(width):
                position[node, column] = frames[t, column]
            store(rows, t, coarse, fine, node)
            visits[node] = 0
            count += 1

        visits[node] += 1
        placed[t] = last = node
        for slot in range(k):
            near_then[t, slot], gap_then[t, slot] = near[node, slot], gap[node, slot]
        done += 1
    return placed[:done], made[:done], near_then[:done], gap_then[:done]
