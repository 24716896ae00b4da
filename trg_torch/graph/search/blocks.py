"""The block search: `torch.cdist` on the device shortlists the nodes worth an exact look.

The matrix-product form of cdist is off by up to γ(|a|² + |b|²) in the squared distance. The
shortlist is widened by that much, so it holds every node that an exact search would pick.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from trg_torch.graph.search.distance import Centring, distance
from trg_torch.graph.search.neighbours import insert_neighbour
from trg_torch.graph.search.ranks import WHOLE, Share, gather_pairs
from trg_torch.kernels import kernel

BLOCK = 1024
_NODE_TILE = 16_384


class Shortlist(NamedTuple):
    """Of the first `covered` nodes, frame t needs only `nodes[start[t] : start[t + 1]]`."""

    covered: int
    start: np.ndarray
    nodes: np.ndarray


NO_SHORTLIST = Shortlist(0, np.zeros(BLOCK + 1, np.int64), np.zeros(0, np.int64))


class Screen:
    """A centred float32 copy of this rank's nodes on the device: a cache, filled on demand."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._place: tuple[torch.device, Share] | None = None
        self._count = 0
        self._mirror = torch.empty(0, device="cpu")
        self._norms = np.zeros(0)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Screen, ()

    def shortlist(
        self,
        frames: np.ndarray,
        nodes: np.ndarray,
        k: int,
        device: torch.device,
        *,
        reach: np.ndarray | None = None,
        share: Share = WHOLE,
    ) -> Shortlist:
        """For each frame at least its `k` nearest nodes, and each node j within `reach[j]`."""
        own = nodes[share.rank :: share.size]
        pairs = torch.empty((0, 2), dtype=torch.int32, device=device)
        if len(own):
            self._sync(own, (device, share))
            own_reach = None if reach is None else reach[share.rank :: share.size]
            with torch.autocast(device.type, enabled=False):
                pairs = self._close_pairs(frames, k, own_reach)
            pairs[:, 1] = pairs[:, 1] * share.size + share.rank
        found = gather_pairs(pairs, share).numpy(force=True)
        order = np.argsort(found[:, 0], kind="stable")
        start = np.searchsorted(found[order, 0], np.arange(len(frames) + 1))
        return Shortlist(len(nodes), start, found[order, 1].astype(np.int64))

    def nearest(self, queries: np.ndarray, nodes: np.ndarray, device: torch.device) -> np.ndarray:
        """(N,): the exact nearest node, the older one in a tie; -1 if there is none."""
        near = np.full((len(queries), 1), -1, np.int32)
        gaps = np.full((len(queries), 1), np.inf)
        for first in range(0, len(queries), BLOCK):
            rows = slice(first, first + BLOCK)
            _, start, listed = self.shortlist(queries[rows], nodes, 1, device)
            _rank_exactly(queries[rows], nodes, start, listed, near[rows], gaps[rows])
        return near[:, 0].astype(np.int64)

    def _sync(self, nodes: np.ndarray, place: tuple[torch.device, Share]) -> None:
        if place != self._place or len(nodes) > len(self._mirror):
            self._place, self._count, self._centring = place, 0, Centring.fit(nodes)
            shape = (len(nodes) * 3 // 2, nodes.shape[1])
            # An inference tensor could not be appended to outside inference mode.
            with torch.inference_mode(False):
                self._mirror = torch.empty(shape, dtype=torch.float32, device=place[0])
            self._norms = np.zeros(shape[0])
        for first in range(self._count, len(nodes), _NODE_TILE):
            rows = slice(first, min(first + _NODE_TILE, len(nodes)))
            centred, self._norms[rows] = self._centring.apply(np.ascontiguousarray(nodes[rows]))
            self._mirror[rows] = torch.from_numpy(centred)
        self._count = len(nodes)

    def _close_pairs(self, frames: np.ndarray, k: int, reach: np.ndarray | None) -> Tensor:
        device = self._mirror.device
        error = _relative_error(frames.shape[1])
        centred, norms = self._centring.apply(frames)
        queries = torch.from_numpy(centred).to(device)

        # As |b| ≤ |a| + d, the error is at most γ(3|a|² + 2d²), with a either end of the pair.
        def slack(norms: np.ndarray) -> np.ndarray:
            return 3 * error * norms**2 + 1e-30

        def on_device(array: np.ndarray) -> Tensor:
            return torch.from_numpy(array).to(device, torch.float32)

        frame_slack = on_device(slack(norms))[:, None]
        node_norms = self._norms[: self._count]
        node_limit = np.where(np.isinf(node_norms), np.inf, -1.0)
        if reach is not None:
            scaled = reach * self._centring.scale
            node_limit = np.hypot(scaled * (1 + error), np.sqrt(slack(node_norms)))
        limits = on_device(node_limit)

        found = []
        for first in range(0, self._count, _NODE_TILE):
            rows = slice(first, min(first + _NODE_TILE, self._count))
            rough = torch.cdist(queries, self._mirror[rows])
            if k == 1:
                kth = rough.amin(1, keepdim=True)
            else:
                kth = rough.topk(min(k, rough.shape[1]), largest=False).values[:, -1:]
            farthest = (kth.square() + frame_slack) / (1 - 2 * error)
            frame_limit = (farthest * (1 + 2 * error) + frame_slack).sqrt()
            pairs = ((rough <= frame_limit) | (rough <= limits[rows])).nonzero().int()
            pairs[:, 1] += first
            found.append(pairs)
        return torch.cat(found)


def _relative_error(width: int) -> float:
    """γ, for float32 sums of `width` products and for TF32 or bfloat16 if torch may use them."""
    settings = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul  # type: ignore[attr-defined]
    reduced = any(setting.fp32_precision not in ("none", "ieee") for setting in settings)
    return (width + 16) * 2.0**-22 + (2.0**-5 if reduced else 0.0)


@kernel
def _rank_exactly(
    queries: np.ndarray,
    nodes: np.ndarray,
    start: np.ndarray,
    listed: np.ndarray,
    near: np.ndarray,
    gaps: np.ndarray,
) -> None:
    for row in range(len(queries)):
        for node in listed[start[row] : start[row + 1]]:
            insert_neighbour(near, gaps, row, node, distance(queries, row, nodes, node))
