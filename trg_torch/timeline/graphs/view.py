"""The recording as one graph sees it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from trg_torch.graph.view import GraphView
from trg_torch.model import TRG
from trg_torch.rules.diffusion import class_shares, solve
from trg_torch.rules.diffusion.affinity import build_adjacency, edge_factors
from trg_torch.rules.diffusion.continuity import measure_moves
from trg_torch.rules.diffusion.propagation import LEAK, ROUGH, StoppingRule, propagate
from trg_torch.rules.diffusion.suggestions import diffusion_coordinates
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.labels import Span
from trg_torch.timeline.signal import Projection

_STOP = StoppingRule(tolerance=1e-3, iterations=150)
_NOISE_LEAK = 0.06
_NOISE_STOP = StoppingRule(tolerance=1e-2, iterations=60)
_ANCHORS = 256
_ANCHORS_A_NODE = 3


class View:
    """A graph over windows of one length, and the node of each cell of its grid.

    Attributes:
        kind: "frames", or which statistics of a window it compares: "all" or "movement".
        points: (M, d) the nodes in a few dimensions.
        nodes: (N,) the node of each cell.
    """

    def __init__(
        self,
        window: int,
        kind: str,
        graph: GraphView,
        grid: Grid,
        nodes: np.ndarray,
        settings: dict[str, Any],
    ) -> None:
        self.window, self.kind, self.graph, self.grid, self.nodes = window, kind, graph, grid, nodes
        factors = edge_factors(settings["eta"], settings["gamma"])
        self.adjacency = build_adjacency(graph, measure_moves(graph), *factors)
        self._settings = settings
        self._responses: dict[tuple[int, int], np.ndarray] = {}
        self._interpolations: dict[int, sparse.csr_array] = {}

    def __len__(self) -> int:
        return self.graph.num_nodes

    @cached_property
    def points(self) -> np.ndarray:
        positions = self.graph.positions
        size = np.abs(positions - positions[0]).mean() or 1.0
        centre, axes = Projection.principal(positions, 64)
        return Projection(centre, axes / size)(positions)

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two ends and the weight of each edge, once."""
        start, other, weight, _ = self.adjacency
        one = np.repeat(np.arange(len(self)), np.diff(start))
        return one[one < other], other[one < other].astype(np.int64), weight[one < other]

    @cached_property
    def anchors(self) -> sparse.csr_array:
        """(M, anchors): each node's shares in the nearest few of a sample of the recording."""
        count = min(_ANCHORS, max(len(self.nodes) // 4, 1))
        chosen = np.unique(np.random.default_rng(0).choice(self.nodes, count, replace=False))
        points, anchors = self.points, self.points[chosen]
        squares = (anchors**2).sum(1) - 2 * points @ anchors.T + (points**2).sum(1, keepdims=True)
        few = min(_ANCHORS_A_NODE, len(chosen))
        nearest = np.argpartition(squares, few - 1, axis=1)[:, :few]
        squares = np.take_along_axis(squares, nearest, 1).clip(1e-9)
        shares = np.exp(-2 * squares / squares.max(1, keepdims=True))
        shares /= shares.sum(1, keepdims=True)
        rows = np.arange(len(points) + 1) * few
        return sparse.csr_array((shares.ravel(), nearest.ravel(), rows), (len(self), len(chosen)))

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Unit rows (M, 32) of diffused noise: alike for nodes that share their labels' fate."""
        rng = np.random.default_rng(0)
        return diffusion_coordinates(self.adjacency, rng, 32, _NOISE_LEAK, _NOISE_STOP)

    def onto(self, grid: Grid) -> sparse.csr_array:
        """(N, M): interpolates what the nodes hold to the cells of another grid."""
        if grid.hop not in self._interpolations:
            before, after, share = self.grid.between(grid)
            weights = np.column_stack([1 - share, share]).ravel()
            nodes = self.nodes[np.column_stack([before, after]).ravel()].astype(np.int32)
            rows = np.arange(0, len(nodes) + 1, 2, dtype=np.int32)
            matrix = sparse.csr_array((weights, nodes, rows), (len(grid), len(self)))
            self._interpolations = dict([*self._interpolations.items()][-1:]) | {grid.hop: matrix}
        return self._interpolations[grid.hop]

    def nodes_of(self, span: Span) -> np.ndarray:
        """The node of each cell that the span touches."""
        first, last = self.grid.cells_at(np.array([span.start, span.end - 1]))
        return self.nodes[first : last + 1]

    def label_counts(self, spans: np.ndarray, num_classes: int) -> np.ndarray:
        """(M, C), from rows of start, end and class. A span counts once in each of its cells."""
        first, last = self.grid.cells_at(spans[:, 0]), self.grid.cells_at(spans[:, 1] - 1)
        sizes = last + 1 - first
        cells = np.arange(sizes.sum()) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes)
        places = self.nodes[cells] * num_classes + np.repeat(spans[:, 2], sizes)
        return np.bincount(places, minlength=len(self) * num_classes).reshape(-1, num_classes)

    def responses(self, spans: Sequence[Span]) -> np.ndarray:
        """(S, M): the potential that each span's labels raise. Those of the last call are kept."""
        kept = {span[:2]: self._responses.get(span[:2]) for span in spans}
        if new := [span for span in spans if kept[span[:2]] is None]:
            counts = [np.bincount(self.nodes_of(span), minlength=len(self)) for span in new]
            solved = self.potentials(np.stack(counts, 1)).T.astype(np.float32)
            kept |= {span[:2]: own for span, own in zip(new, solved, strict=True)}
        self._responses = {place: own for place, own in kept.items() if own is not None}
        return np.stack([self._responses[span[:2]] for span in spans])

    def anticipate(self, span: Span) -> None:
        """Solve for a span ahead of the next call of `responses`. Its class plays no part."""
        kept = self._responses
        self.responses([span])
        self._responses |= kept

    def potentials(self, counts: np.ndarray) -> np.ndarray:
        """(M, K): Poisson potentials of label counts (M, K), with sinks spread over all nodes."""
        degree = self.adjacency.degree
        source = counts - np.outer(degree / degree.sum(), counts.sum(0))
        return solve(self.adjacency, (1 + LEAK) * degree, source, None, *_STOP)

    def shares(
        self,
        counts: np.ndarray,
        potentials: np.ndarray | None = None,
        strengths: np.ndarray | None = None,
    ) -> np.ndarray:
        """(M, C) class shares from label counts, and from their `potentials` if those are known."""
        positions = self.graph.positions
        if self._settings["rule"] != "diffusion":
            model = TRG(**self._settings | {"num_classes": counts.shape[1]})
            model.partial_fit(positions, np.where(counts.any(1), counts.argmax(1), -1))
            values = model.decision_function(positions).numpy().clip(0)
            return values / values.sum(1, keepdims=True).clip(1e-300)
        if potentials is None:
            return class_shares(self.adjacency, counts, positions)

        return propagate(self.adjacency, positions, counts, potentials, ROUGH, strengths)[1]
