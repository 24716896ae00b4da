"""Finding the nodes that hold the labels which a user takes back."""

from __future__ import annotations

import numpy as np

from trg_torch.graph.merge import may_have_merged
from trg_torch.graph.search.distance import pair_distances
from trg_torch.graph.view import GraphView


def label_holders(
    graph: GraphView,
    epsilon: float,
    counts: np.ndarray,
    frames: np.ndarray,
    nearest: np.ndarray,
    classes: np.ndarray,
) -> np.ndarray:
    """(N,): for each frame a node with a label of its class to give up, or -1 if there is none.

    That is mostly its `nearest` node. But a timely label went to whichever node within ε the
    stream was in, and merges may have moved it any way from there.
    """
    holders = nearest.copy()
    for label in np.unique(classes):
        rows = np.flatnonzero(classes == label)
        if (np.bincount(nearest[rows], minlength=len(counts)) > counts[:, label]).any():
            holders[rows] = _match(graph, epsilon, counts[:, label], frames[rows], nearest[rows])
    return holders


def _match(
    graph: GraphView, epsilon: float, counts: np.ndarray, frames: np.ndarray, nearest: np.ndarray
) -> np.ndarray:
    """The cheapest pairing of frames and labels. A greedy one could leave a frame without."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    nodes, merged = np.flatnonzero(counts), may_have_merged(graph.num_nodes, graph.max_nodes)
    cost = np.empty((len(frames), len(nodes)))
    for row, nearest_node in enumerate(nearest):
        gaps = pair_distances(frames, np.full(len(nodes), row), graph.positions, nodes)
        possible = (gaps <= epsilon) | (nodes == nearest_node) | merged
        cost[row] = np.where(possible, gaps / (gaps.max(initial=0) or 1), np.inf)
    # A column for each label that some frame could take.
    labels = np.repeat(np.arange(len(nodes)), np.minimum(counts[nodes], (cost < np.inf).sum(0)))
    cost = cost[:, labels]
    rows, columns = linear_sum_assignment(np.minimum(cost, len(frames) + 1))
    paired = cost[rows, columns] < np.inf
    holders = np.full(len(frames), -1)
    holders[rows[paired]] = nodes[labels[columns[paired]]]
    return holders
