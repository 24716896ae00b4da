"""The growing graph that links what is near in space and in time."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from trg_torch.checks.inputs import (
    MAX_NEIGHBOURS,
    MAX_NODES,
    as_frames,
    length_or_auto,
    whole_number,
)
from trg_torch.graph.growth import Growth
from trg_torch.graph.net import radius
from trg_torch.graph.scales import WARMUP_FRAMES, Scales, thinning_radius
from trg_torch.graph.search.ranks import WHOLE, process_shard
from trg_torch.graph.view import GraphView, Steps
from trg_torch.storage.state import HostModule, Journal, Record

_FRAMES_TO_JUDGE = 50


class TemporalGraph(HostModule):
    """An ε-net over a stream, with temporal counts and spatial neighbours. It sees no labels.

    A frame stays in the last node if that lies within ε, else joins the nearest node within ε,
    else becomes a node. Every decision is that of an exact float64 search, on any device.

    Args:
        epsilon: Radius of a node, or "auto" to estimate it from the frames seen so far, until
            1,024 have moved.
        sigma: Width of the paper's spatial weights, or "auto" for the mean distance between
            those frames.
        neighbours: How many nearest nodes each node keeps.
        max_nodes: Merge close nodes rather than grow past this many.
        adaptive_radius: Give each node its own radius, which narrows where frames are dense.
        reference: Follow the authors' program: a node keeps the neighbours it was made with, and
            the stream starts with two stays in node 0.

    >>> graph = TemporalGraph(epsilon=1.0)
    >>> graph(torch.tensor([[0.0], [0.9], [2.0], [0.1]]))
    tensor([0, 0, 1, 0])
    >>> graph.temporal_edges
    tensor([[0, 0, 1],
            [0, 1, 1],
            [1, 0, 1]])
    """

    _anchor: Tensor

    def __init__(
        self,
        epsilon: float | str = "auto",
        *,
        sigma: float | str = "auto",
        neighbours: int = 5,
        max_nodes: int | None = None,
        adaptive_radius: bool = False,
        reference: bool = False,
    ) -> None:
        super().__init__()
        self._growth = Growth(
            Scales(length_or_auto("epsilon", epsilon, zero=True), length_or_auto("sigma", sigma)),
            whole_number("neighbours", neighbours, 1, MAX_NEIGHBOURS),
            None if max_nodes is None else whole_number("max_nodes", max_nodes, 2, MAX_NODES),
            bool(adaptive_radius),
            bool(reference),
        )
        self._share = WHOLE
        self._warned = False
        # Follows `.to(device)`; an integer, so that casts leave it alone.
        self.register_buffer("_anchor", torch.empty(0, dtype=torch.int64, device="cpu"), False)

    @property
    def device(self) -> torch.device:
        return self._anchor.device

    @property
    def epsilon(self) -> float:
        """The radius in force. An automatic one is 0 until 64 frames have moved."""
        return self._growth.scales.epsilon

    @property
    def sigma(self) -> float:
        return self._growth.scales.sigma

    @property
    def num_nodes(self) -> int:
        return self._growth.nodes.count

    @property
    def num_frames(self) -> int:
        return self._growth.cursor.frames

    @property
    def nodes(self) -> Tensor:
        """(M, D): the frame that made each node. On a CPU this is a view; do not write to it."""
        return self.as_tensor(self._growth.positions)

    @property
    def radii(self) -> Tensor:
        """(M,): each node's ε_j."""
        visits = self._growth.nodes.visits[: self.num_nodes]
        if self._growth.adaptive:
            return self.as_tensor(np.array([radius(self.epsilon, True, count) for count in visits]))
        return self.as_tensor(np.full(len(visits), self.epsilon))

    @property
    def neighbours(self) -> Tensor:
        """(M, K): each node's nearest other nodes, nearest first; -1 where there are too few."""
        return self.as_tensor(self._growth.nodes.near[: self.num_nodes].astype(np.int64))

    @property
    def temporal_edges(self) -> Tensor:
        """(E, 3): sorted rows of node, predecessor and count. A stay is an edge to itself."""
        edges = self._growth.edges.arrays()
        rows = np.column_stack([edges["node"], edges["predecessor"], edges["moves"]])
        return self.as_tensor(rows[np.lexsort((edges["predecessor"], edges["node"]))])

    def forward(self, x: Any) -> Tensor:
        """Add the frames `x` (T, D) in order, and return the node (T,) that each is in now."""
        frames = self.as_frames(x)
        placed = np.empty(len(frames), np.int64)
        self.place(frames, placed, 0)
        self.review_epsilon(len(frames))
        return self.as_tensor(placed)

    def mark_break(self) -> None:
        """Let the next frame begin another recording: no temporal edge leads to it."""
        self._growth.mark_break()

    def nearest(self, x: Any) -> Tensor:
        """(N,): the nearest node to each row of `x` (N, D), or -1 if there is no node yet."""
        return self.as_tensor(self.nearest_nodes(self.as_frames(x)))

    @contextmanager
    def sharded(self) -> Iterator[None]:
        """Split the search over the ranks of the default process group, inside a `with` block.

        Every rank must feed the same frames in the same calls, and ends with the same graph.
        """
        self._share = process_shard()
        try:
            yield
        finally:
            self._share = WHOLE

    def extra_repr(self) -> str:
        return f"epsilon={self.epsilon:g}, nodes={self.num_nodes}, frames={self.num_frames}"

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_share": WHOLE}

    # What the model and the rules build on. These work on host arrays.

    def view(self) -> GraphView:
        return self._growth.view()

    def parts(self) -> list[object]:
        """What a `Journal` must watch."""
        return self._growth.parts()

    def as_frames(self, x: Any) -> np.ndarray:
        """`x` as checked frames (T, D) of this stream's width."""
        return as_frames(x, self._growth.nodes.position.shape[1])

    def as_tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def add_block(
        self, frames: np.ndarray, journal: Journal, *, transitions: bool = False
    ) -> Steps:
        """Add as many of the checked `frames` as make one block, and at least one."""
        return self._growth.advance(frames, journal, self.device, self._share, transitions)

    def place(self, frames: np.ndarray, placed: np.ndarray, first: int) -> None:
        """Add checked `frames`, and note their nodes in `placed` from `first` on.

        The entries before those follow their nodes through merges.
        """
        done = first
        with Journal(self.parts()) as journal:
            while done < first + len(frames):
                steps = self.add_block(frames[done - first :], journal)
                if steps.merge is not None:
                    placed[:done] = steps.merge.new_index[placed[:done]]
                placed[done : done + len(steps.made)] = steps.nodes
                done += len(steps.made)

    def nearest_nodes(self, frames: np.ndarray) -> np.ndarray:
        """`nearest`, for checked `frames`."""
        return self._growth.nearest(frames, self.device)

    def review_epsilon(self, fed: int) -> None:
        """Warn once if a given ε makes a useless graph. A trickle gets longer to show that."""
        growth, frames = self._growth, self.num_frames
        enough = _FRAMES_TO_JUDGE if fed >= _FRAMES_TO_JUDGE else WARMUP_FRAMES
        if self._warned or growth.scales.auto_epsilon or frames < enough:
            return
        if self.num_nodes > 0.9 * frames:
            problem = f"makes nearly every frame a node ({self.num_nodes} of {frames})"
            better = thinning_radius(growth.positions[-WARMUP_FRAMES:], 1 / 3)
        elif self.num_nodes == 1 and growth.edges.travel.any():
            problem = f"puts all {frames} frames in a single node"
            better = growth.edges.travel[0] / growth.edges.moves[0] / 2
        else:
            return
        self._warned = True
        advice = f'epsilon={self.epsilon:g} {problem}; try epsilon={better:.3g} or "auto"'
        warnings.warn(advice, stacklevel=3)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        before = self.device
        super()._apply(fn, recurse)
        if self.device != before:
            self._growth.block_search.forget()
        return self

    def _records(self) -> dict[str, Record]:
        names = "scales", "nodes", "edges", "newest", "cursor"
        return {name: getattr(self._growth, name) for name in names}

    def _check_saved(self, saved: dict[str, dict[str, np.ndarray]]) -> None:
        count, neighbours = saved["nodes"]["near"].shape
        expected, most = self._growth.nodes.near.shape[1], self._growth.max_nodes
        if neighbours != expected or count > (most or MAX_NODES):
            raise ValueError(
                f"the saved graph has {count} nodes of {neighbours} neighbours, this one takes "
                f"{expected} neighbours and max_nodes={most}; build it with the saved settings"
            )

    def _forget_caches(self) -> None:
        self._growth.forget_caches()
