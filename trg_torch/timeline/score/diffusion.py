"""Diffusion: labels spread over a graph that links what is near in one view and in time.

    (L + αD + κC) u = κ labels,    C = labels per node

is solved through the graph's Green's function (L + αD)⁻¹, which no label changes. New labels then
cost a system only as large as they are many.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from scipy.special import softmax

from trg_torch.graph.edges import EdgeList
from trg_torch.graph.view import GraphView
from trg_torch.rules.diffusion.affinity import NEIGHBOURS, build_adjacency
from trg_torch.rules.diffusion.continuity import measure_moves
from trg_torch.timeline import tuning
from trg_torch.timeline.describe.description import Description
from trg_torch.timeline.describe.views import View
from trg_torch.timeline.score.interface import Examples

_QUERIES_AT_A_TIME = 256
_OVERLAP = 3  # in windows: steps closer than this are alike whatever the recording holds
_FREE_MEAN = 100.0  # a prior variance so large that the mean of u is left to the labels


@dataclass(eq=False)
class Diffusion:
    """A scorer: the `shares` (M, C) of the nearest of the `nodes` (M, d) in a `view`."""

    view: View
    nodes: np.ndarray
    shares: np.ndarray

    def __call__(self, description: Description, steps: np.ndarray) -> np.ndarray:
        key = self.view.scale, self.view.kind
        if key not in description.nodes:
            points = self.view.points(description)
            description.nodes[key] = _nearest(points, self.nodes, description.device)
        return self.shares[description.nodes[key][description.scales[self.view.scale].rows[steps]]]


class Graph:
    """Nodes from all along a recording, with the spatial and temporal edges of the diffusion rule.

    Args:
        opens_part: (N,) the steps to which no temporal edge leads.
        factors: Of spatial and of temporal edges.

    Attributes:
        path: (N,) the node of each step.
        recurrence: The share of the spatial edges that link steps far apart in time.
        green: (M, M) the Green's function, less its constant part.
    """

    def __init__(
        self,
        view: View,
        description: Description,
        opens_part: np.ndarray,
        most_nodes: int,
        factors: tuple[float, float],
    ) -> None:
        scale, device, points = (
            description.scales[view.scale],
            description.device,
            view.points(description),
        )
        self.view, self.window = view, scale.window
        chosen = np.linspace(0, len(points) - 1, min(len(points), most_nodes)).astype(np.int64)
        self.nodes, count = points[chosen], len(chosen)
        visited = _nearest(points, self.nodes, device)
        description.nodes[view.scale, view.kind], self.path = visited, visited[scale.rows]

        near, gap = _neighbours(self.nodes, device)
        steps = np.searchsorted(scale.rows, chosen) * description.scales[0].window
        apart = np.abs(steps[near] - steps[:, None]) > _OVERLAP * scale.window
        self.recurrence = float(apart.sum() / max(apart.size, 1))
        follows = np.setdiff1d(np.arange(len(points)), scale.rows[opens_part])
        lengths = np.linalg.norm(points[follows] - points[follows - 1], axis=1)
        pairs, edge = np.unique(
            visited[follows] * count + visited[follows - 1], return_inverse=True
        )
        node, predecessor = np.array(np.divmod(pairs, count), np.int32)
        travel = np.bincount(edge, lengths).astype(np.float64)
        edges = EdgeList(node, predecessor, np.bincount(edge), travel, np.zeros_like(pairs))
        visits = np.bincount(visited, minlength=count)
        graph = GraphView(self.nodes, near, gap, visits, chosen, edges, len(points), None)
        self.adjacency = build_adjacency(graph, measure_moves(graph), *factors)

        start, other, weight, degree = self.adjacency
        system = sparse.diags_array((1 + tuning.LEAK) * degree) - sparse.csr_array(
            (weight, other, start), (count, count)
        )
        factor = torch.linalg.cholesky(
            torch.from_numpy(system.astype(np.float32).toarray()).to(device)
        )
        # It is symmetric, and comes by columns.
        self.green = np.ascontiguousarray(torch.cholesky_inverse(factor).numpy(force=True).T)
        self.green -= np.float32(1 / (tuning.LEAK * degree.sum()))

    @cached_property
    def _variance(self) -> float:
        return max(float(np.median(self.green.diagonal())), 1e-3)

    def fit(self, examples: Examples) -> Diffusion:
        labelled, place = np.unique(self.path[examples.steps], return_inverse=True)
        counts = np.zeros((len(labelled), examples.classes.max() + 1))
        np.add.at(counts, (place, examples.classes), examples.weights)
        mass, responses = counts.sum(1), self.green[labelled]
        noise = np.diag(tuning.LABEL_NOISE * mass.mean() / mass)
        system = responses[:, labelled] + self._variance * (noise + _FREE_MEAN)
        sources = np.linalg.solve(system, counts / mass[:, None] - 1 / counts.shape[1])
        values = sources.T.astype(np.float32) @ responses
        # One label a class says nothing of their sizes, so the mean of u then stays 0, as in
        # Poisson learning. With more, a small class is free to stay small.
        trust = max(0, 1 - counts.shape[1] / len(labelled))
        values += trust * self._variance * _FREE_MEAN * sources.sum(0)[:, None]
        # Far from the labels the values are small, and only their ratios mean something.
        values /= tuning.DIFFUSION_TEMPERATURE * np.abs(values).max(0).clip(1e-30)
        return Diffusion(self.view, self.nodes, softmax(values, axis=0).T.copy())


def _nearest(points: np.ndarray, nodes: np.ndarray, device: torch.device) -> np.ndarray:
    """(n,): the nearest of the `nodes` to each point."""
    queries, targets = (torch.from_numpy(rows).to(device) for rows in (points, nodes))
    squares, winners = targets.square().sum(1), []
    for chunk in queries.split(_QUERIES_AT_A_TIME * (1 if device.type == "cpu" else 64)):
        excess = torch.addmm(squares, chunk, targets.T, alpha=-2)
        # On a CPU, NumPy's search is several times faster than torch's.
        on_host = device.type == "cpu"
        winners.append(excess.numpy().argmin(1) if on_host else excess.argmin(1).numpy(force=True))
    return np.concatenate(winners)


def _neighbours(nodes: np.ndarray, device: torch.device) -> tuple[np.ndarray, np.ndarray]:
    """(M, K): each node's nearest other nodes, nearest first, and the distances to them."""
    points = torch.from_numpy(nodes).to(device)
    distances = torch.cdist(points, points).fill_diagonal_(torch.inf)
    gap, near = distances.topk(min(NEIGHBOURS, len(nodes) - 1), largest=False)
    return near.int().numpy(force=True), gap.numpy(force=True).astype(np.float64)
