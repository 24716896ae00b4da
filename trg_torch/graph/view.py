"""All that a rule may know of the graph: how it stands, and the steps that it just made."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trg_torch.graph.edges import EdgeList, TransitionRows
from trg_torch.graph.merge import Merge


class GraphView(NamedTuple):
    """The graph's own host arrays, for M nodes. Only read them, and only until it next grows."""

    positions: np.ndarray  # (M, D)
    near: np.ndarray  # (M, K) neighbours, nearest first; -1 where there is none
    gap: np.ndarray  # (M, K) the distances to them
    visits: np.ndarray  # (M,) frames in each node
    first_frame: np.ndarray  # (M,) the stream position that made each
    edges: EdgeList
    num_frames: int
    max_nodes: int | None

    @property
    def num_nodes(self) -> int:
        return len(self.visits)


class Trajectory(NamedTuple):
    """The way that T frames took through the graph, each as it was at its own step."""

    path: np.ndarray  # (T + 1,) the node before them or -1, then the node of each
    made: np.ndarray  # (T,) whether the frame made its node
    length: np.ndarray  # (T,) distance from the previous frame
    near: np.ndarray  # (T, K) the node's neighbours
    gap: np.ndarray  # (T, K)


class Steps(NamedTuple):
    """What happened to the graph in one block of frames."""

    first_frame: int
    merge: Merge | None  # happened before the first of them
    trajectory: Trajectory
    transitions: TransitionRows | None  # only if they were asked for
    sigma: float

    @property
    def made(self) -> np.ndarray:
        return self.trajectory.made

    @property
    def nodes(self) -> np.ndarray:
        """(T,): the node of each frame."""
        return self.trajectory.path[1:]
