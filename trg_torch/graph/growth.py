"""Growing the graph by a block of frames."""

from __future__ import annotations

import numpy as np
import torch

from trg_torch.checks.inputs import MAX_NODES
from trg_torch.graph.edges import (
    Edges,
    NewestEdges,
    TransitionRows,
    prune_edges,
    record_moves,
    renumber_edges,
)
from trg_torch.graph.merge import Merge, merge_nodes
from trg_torch.graph.net import Net, Nodes, Placements, place_frames, radius
from trg_torch.graph.scales import Scales
from trg_torch.graph.search.blocks import BLOCK, NO_SHORTLIST, BlockSearch
from trg_torch.graph.search.distance import pair_distances, step_lengths
from trg_torch.graph.search.nearest import look_up
from trg_torch.graph.search.ranks import WHOLE, Shard
from trg_torch.graph.search.sketch import Sketch
from trg_torch.graph.view import GraphView, Steps, Trajectory
from trg_torch.storage.state import Journal, Record

_EDGES_PER_NODE = 16  # with max_nodes, the edges are bounded too
_FIRST = np.zeros(1, np.int64)


class Cursor(Record):
    """Where the stream stands."""

    def __init__(self) -> None:
        self.frames = 0
        self.node = -1
        self.frame = np.zeros((0, 0), np.float32)  # the latest one, (1, D)
        self.peak = 0  # the largest temporal count


class Growth:
    """The state of a `TemporalGraph` and the steps that change it."""

    def __init__(
        self,
        scales: Scales,
        neighbours: int,
        max_nodes: int | None,
        adaptive: bool,
        reference: bool,
    ) -> None:
        self.max_nodes, self.adaptive, self.reference = max_nodes, adaptive, reference
        self.scales, self.nodes, self.cursor = scales, Nodes(neighbours), Cursor()
        self.edges, self.newest = Edges(), NewestEdges()
        self.sketch, self.block_search = Sketch(), BlockSearch()

    def parts(self) -> list[object]:
        """What a `Journal` must watch."""
        caches = self.sketch, self.block_search
        return [self.scales, self.nodes, self.cursor, self.edges, self.newest, *caches]

    @property
    def positions(self) -> np.ndarray:
        return self.nodes.position[: self.nodes.count]

    def view(self) -> GraphView:
        nodes, rows = self.nodes, slice(self.nodes.count)
        return GraphView(
            nodes.position[rows],
            nodes.near[rows],
            nodes.gap[rows],
            nodes.visits[rows],
            nodes.first_frame[rows],
            self.edges.in_use(),
            self.cursor.frames,
            self.max_nodes,
        )

    def mark_break(self) -> None:
        self.cursor.node, self.cursor.frame = -1, self.cursor.frame[:0]

    def forget_caches(self) -> None:
        self.sketch.forget()
        self.block_search.forget()

    def advance(
        self,
        frames: np.ndarray,
        journal: Journal,
        device: torch.device,
        shard: Shard,
        transitions: bool,
    ) -> Steps:
        """Take in as many of `frames` as make one block, and at least one."""
        cursor, scales = self.cursor, self.scales
        first, before = cursor.frames, self.nodes.count
        frames = self._in_common_dtype(frames[: BLOCK - first % BLOCK])
        lengths = step_lengths(frames, cursor.frame)
        if not scales.settled:
            moved = lengths > scales.least_move()
            moved[0] |= first == 0
            frames = frames[: scales.frames_until_estimate(moved)]

        merge = None
        placed, made, near, gap = self._place(frames, journal, device, shard)
        if not len(placed):
            merge = self._merge()
            before = self.nodes.count
            placed, made, near, gap = self._place(frames, journal, device, shard)
        count = len(placed)
        (births,) = made.nonzero()
        if len(births):
            self.nodes.count = before + len(births)
            self.nodes.first_frame[before : self.nodes.count] = first + births

        path = np.concatenate(([cursor.node], placed))
        rows = self._record(path, lengths[:count], journal, transitions)
        trajectory = Trajectory(path, made, lengths[:count], near, gap)
        steps = Steps(first, merge, trajectory, rows if transitions else None, scales.sigma)
        cursor.frames, cursor.node = first + count, int(placed[-1])
        cursor.frame = frames[count - 1 : count].copy()
        if not scales.settled:
            scales.observe(frames[:count][moved[:count]])
        if self.max_nodes and cursor.frames % BLOCK == 0:
            most = _EDGES_PER_NODE * self.max_nodes
            if self.edges.count > most:
                prune_edges(self.edges, self.newest, most // 2)
        return steps

    def nearest(self, queries: np.ndarray, device: torch.device) -> np.ndarray:
        """(N,): the exact nearest node, or -1. cdist takes what the sketch does not serve."""
        nodes, indices, done = self.positions, np.empty(len(queries), np.int64), 0
        sketched = len(nodes) > 0 and not self._uses_blocks(device, WHOLE)
        while sketched and done < len(queries):
            block = queries[done : done + BLOCK]
            sketches = self.sketch.prepare(block, nodes, len(self.nodes.position))
            near = look_up(block, nodes, sketches, _cost_of_cdist(*nodes.shape))
            indices[done : done + len(near)] = near
            done, sketched = done + len(near), len(near) == len(block)
        indices[done:] = self.block_search.nearest(queries[done:], nodes, device)
        return indices

    def _in_common_dtype(self, frames: np.ndarray) -> np.ndarray:
        """Nodes are float32 until a frame needs more, so that no value is ever rounded."""
        nodes, cursor = self.nodes, self.cursor
        if not cursor.frames:
            nodes.position = np.zeros((len(nodes.near), frames.shape[1]), frames.dtype)
            cursor.frame = nodes.position[:0].copy()
        elif frames.itemsize > nodes.position.itemsize:
            nodes.position = nodes.position.astype(frames.dtype)
            cursor.frame = cursor.frame.astype(frames.dtype)
        return frames.astype(nodes.position.dtype, copy=False)

    def _place(
        self, frames: np.ndarray, journal: Journal, device: torch.device, shard: Shard
    ) -> Placements:
        nodes, last = self.nodes, self.cursor.node
        most = self.max_nodes or MAX_NODES
        nodes.reserve(min(nodes.count + len(frames), most), most=most)
        if len(frames) == 1 and self._stays(frames):
            # The commonest call on a live stream needs no search, and changes a single count.
            node = np.array([last])
            journal.keep_rows(node, nodes.visits)
            nodes.visits[last] += 1
            return Placements(node, np.zeros(1, np.bool_), nodes.near[node], nodes.gap[node])
        journal.keep(nodes.count, nodes.near, nodes.gap, nodes.visits)
        net = Net(
            nodes.position, nodes.near, nodes.gap, nodes.visits,
            self.scales.epsilon, self.adaptive, self.reference, most,
        )  # fmt: skip
        sketches = self.sketch.prepare(frames, self.positions, len(nodes.position))
        shortlist, budget = NO_SHORTLIST, np.inf
        if self._uses_blocks(device, shard):
            reach = np.maximum(0 if self.reference else nodes.gap[: nodes.count, -1], net.epsilon)
            shortlist = self.block_search.shortlist(
                frames, self.positions, nodes.near.shape[1], device,
                reach=np.broadcast_to(reach, nodes.count), shard=shard,
            )  # fmt: skip
        elif len(frames) > 256:
            budget = _cost_of_cdist(nodes.count, frames.shape[1])
        placed = place_frames(frames, net, nodes.count, last, sketches, shortlist, budget)
        # Stopping early with room to spare means that the sketch prunes too little on this data.
        stopped = len(placed.node) < len(frames)
        self.sketch.prunes_poorly = stopped and nodes.count + placed.made.sum() < most
        return placed

    def _stays(self, frames: np.ndarray) -> bool:
        last, nodes = self.cursor.node, self.nodes
        if last < 0:
            return False
        (length,) = pair_distances(frames, _FIRST, nodes.position[last : last + 1], _FIRST)
        return length <= radius(self.scales.epsilon, self.adaptive, nodes.visits[last])

    def _uses_blocks(self, device: torch.device, shard: Shard) -> bool:
        """Whether cdist shortlists the next block. On one CPU the sketch is usually faster."""
        return self.sketch.prunes_poorly or device.type != "cpu" or shard != WHOLE

    def _record(
        self, path: np.ndarray, lengths: np.ndarray, journal: Journal, with_rows: bool
    ) -> TransitionRows:
        cursor = self.cursor
        if self.reference and not cursor.frames:
            # The authors' program starts with T[0, 0] = 1 and counts the first frame as a stay.
            path = np.maximum(path, 0)
            record_moves(self.edges, self.newest, path[:2], lengths[:1], 0, journal)
        rows = record_moves(
            self.edges, self.newest, path, lengths, cursor.peak, journal, with_rows=with_rows
        )
        cursor.peak = int(rows.peak[-1])
        return rows

    def _merge(self) -> Merge:
        if self.max_nodes is None:
            raise ValueError(
                f"the graph has reached its limit of {MAX_NODES:,} nodes; "
                "raise epsilon or set max_nodes"
            )
        full = self.view()
        self.scales.widen(full.first_frame, full.gap[:, 0], full.num_frames)
        merge = merge_nodes(self.nodes)
        self.block_search.forget()
        self.sketch.renumber(self.positions, self.max_nodes)
        renumber_edges(self.edges, self.newest, merge.new_index)
        if self.cursor.node >= 0:
            self.cursor.node = int(merge.new_index[self.cursor.node])
        self.cursor.peak = int(self.edges.moves.max(initial=0))
        return merge


def _cost_of_cdist(count: int, width: int) -> float:
    """The work, in the kernel's units, that cdist would spend on one frame."""
    return max(count, 2048) * (width / 4 + 32)
