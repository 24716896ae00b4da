"""The block search: `torch.cdist` on the device shortlists the nodes worth an exact look.

The matrix-product form of cdist is off by up to γ(|a|² + |b|²) in the squared distance. The
shortlist is widened by that much, so it holds every node that an exact search would pick.
A block takes one upload and one download, and nothing in between waits for the device.
"""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from trg_torch.graph.search.distance import Centring, pair_distances
from trg_torch.graph.search.ranks import WHOLE, Shard, gather_pairs
from trg_torch.kernels.threads import serial_torch

BLOCK = 1024
_NODE_TILE = 16_384
_WORTH_A_POOL = 1 << 30  # products in a block, from which threads gain more than they may wait
# Inputs cut to m bits of mantissa put cdist off by under 3 · 2^−m. TF32 keeps 10, bfloat16 7.
_REDUCED_PRECISION_ERROR = {"none": 0.0, "ieee": 0.0, "tf32": 2.0**-8, "bf16": 2.0**-5}


class Shortlist(NamedTuple):
    """Of the first `covered` nodes, frame t needs only `nodes[start[t] : start[t + 1]]`."""

    covered: int
    start: np.ndarray
    nodes: np.ndarray


NO_SHORTLIST = Shortlist(0, np.zeros(BLOCK + 1, np.int64), np.zeros(0, np.int64))


class _Block(NamedTuple):
    """What the device needs of a block, in the units of the centred nodes."""

    frames: Tensor  # (T, D)
    slack: Tensor  # (T, 1) the rounding error of a squared distance from each frame
    reach: Tensor  # (M,) within which each node wants to hear of a frame


class BlockSearch:
    """A centred float32 copy of this rank's nodes on the device: a cache, filled on demand."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._place: tuple[torch.device, Shard] | None = None
        self._count = 0
        self._copy = torch.empty(0, device="cpu")
        self._norms = np.zeros(0)
        self._pairs_per_frame = 0.0  # in the fullest tile of the last block

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return BlockSearch, ()

    def shortlist(
        self,
        frames: np.ndarray,
        nodes: np.ndarray,
        k: int,
        device: torch.device,
        *,
        reach: np.ndarray | None = None,
        shard: Shard = WHOLE,
    ) -> Shortlist:
        """For each frame at least its `k` nearest nodes, and each node j within `reach[j]`."""
        share, pairs = slice(shard.rank, None, shard.size), np.zeros((0, 2), np.int64)
        if len(nodes[share]):
            self._reserve(nodes[share], (device, shard))
            error = _relative_error(frames.shape[1], device)
            small = frames.size * len(nodes[share]) < _WORTH_A_POOL
            with serial_torch(small), torch.autocast(device.type, enabled=False):
                block = self._upload(
                    frames, nodes[share], None if reach is None else reach[share], error
                )
                pairs = self._close_pairs(block, k, error)
            pairs[:, 1] = pairs[:, 1] * shard.size + shard.rank
        pairs = gather_pairs(pairs, shard, device)
        order = np.argsort(pairs[:, 0], kind="stable")
        start = np.searchsorted(pairs[order, 0], np.arange(len(frames) + 1))
        return Shortlist(len(nodes), start, pairs[order, 1].astype(np.int64))

    def nearest(self, queries: np.ndarray, nodes: np.ndarray, device: torch.device) -> np.ndarray:
        """(N,): the exact nearest node, the older one in a tie; -1 if there is none."""
        nearest = np.full(len(queries), -1, np.int64)
        for first in range(0, len(queries) if len(nodes) else 0, BLOCK):
            block = queries[first : first + BLOCK]
            _, start, listed = self.shortlist(block, nodes, 1, device)
            rows = np.repeat(np.arange(len(block)), np.diff(start))
            order = np.lexsort((listed, pair_distances(block, rows, nodes, listed), rows))
            nearest[first : first + BLOCK] = listed[order[start[:-1]]]
        return nearest

    def _reserve(self, nodes: np.ndarray, place: tuple[torch.device, Shard]) -> None:
        if place == self._place and len(nodes) <= len(self._copy):
            return
        self._place, self._count, self._centring = place, 0, Centring.fit(nodes)
        shape = (len(nodes) * 3 // 2, nodes.shape[1])
        # An inference tensor could not be appended to outside inference mode.
        with torch.inference_mode(False):
            self._copy = torch.empty(shape, dtype=torch.float32, device=place[0])
        self._norms = np.zeros(shape[0])

    def _upload(
        self, frames: np.ndarray, nodes: np.ndarray, reach: np.ndarray | None, error: float
    ) -> _Block:
        """Send the block, and with it the nodes that the copy lacks, as one array."""
        new = slice(self._count, len(nodes))
        sizes = [nodes[new].size, frames.size, len(frames), len(nodes)]
        packed = np.empty(sum(sizes), np.float32)
        new_nodes, centred, frame_slack, node_reach = np.split(packed, np.cumsum(sizes[:-1]))
        _, self._norms[new] = self._centring.apply(nodes[new], new_nodes.reshape(nodes[new].shape))
        _, frame_norms = self._centring.apply(frames, centred.reshape(frames.shape))

        # As |b| ≤ |a| + d, the error is at most γ(3|a|² + 2d²), with a either end of the pair.
        def slack(norms: np.ndarray) -> np.ndarray:
            return 3 * error * norms**2 + 1e-30

        frame_slack[:], node_norms = slack(frame_norms), self._norms[: len(nodes)]
        if reach is None:
            node_reach[:] = np.where(np.isinf(node_norms), np.inf, -1.0)
        else:
            scaled = reach * self._centring.scale * (1 + error)
            with np.errstate(over="ignore"):
                node_reach[:] = np.hypot(scaled, np.sqrt(slack(node_norms)))

        parts = torch.from_numpy(packed).to(self._copy.device).split(sizes)
        self._copy[new], self._count = parts[0].view(nodes[new].shape), len(nodes)
        return _Block(parts[1].view(frames.shape), parts[2][:, None], parts[3])

    def _close_pairs(self, block: _Block, k: int, error: float) -> np.ndarray:
        """(P, 2) frames and nodes. Lists of a fixed size spare the wait to learn their length."""
        tiles = [
            slice(first, min(first + _NODE_TILE, self._count))
            for first in range(0, self._count, _NODE_TILE)
        ]
        frames = len(block.frames)
        room = int(frames * (2 * max(k, self._pairs_per_frame) + 16)) + 1024
        while True:
            room = min(room, frames * tiles[0].stop + 1)
            lists = [
                torch.nonzero_static(self._are_close(block, tile, k, error).flatten(), size=room)
                for tile in tiles
            ]
            flat_pairs = torch.stack(lists).numpy(force=True)[:, :, 0]
            if (flat_pairs[:, -1] < 0).all():
                break
            room *= 8
        self._pairs_per_frame = float((flat_pairs >= 0).sum(1).max()) / frames
        pairs = []
        for tile, flat in zip(tiles, flat_pairs, strict=True):
            frame, node = np.divmod(flat[flat >= 0], tile.stop - tile.start)
            pairs.append(np.column_stack([frame, node + tile.start]))
        return np.concatenate(pairs)

    def _are_close(self, block: _Block, tile: slice, k: int, error: float) -> Tensor:
        rough = torch.cdist(block.frames, self._copy[tile])
        if k == 1:
            kth = rough.amin(1, keepdim=True)
        else:
            kth = rough.topk(min(k, rough.shape[1]), largest=False).values[:, -1:]
        farthest = (kth.square() + block.slack) / (1 - 2 * error)
        frame_reach = (farthest * (1 + 2 * error) + block.slack).sqrt()
        return (rough <= frame_reach) | (rough <= block.reach[tile])


def _relative_error(width: int, device: torch.device) -> float:
    """γ, for float32 sums of `width` products and for what torch may use instead on `device`."""
    if device.type != "cuda":
        precision = torch.backends.mkldnn.matmul.fp32_precision  # type: ignore[attr-defined]
    elif os.environ.get("TORCH_ALLOW_TF32_CUBLAS_OVERRIDE") == "1":
        precision = "tf32"
    else:
        precision = torch.backends.cuda.matmul.fp32_precision
    unknown = _REDUCED_PRECISION_ERROR["bf16"]
    return (width + 16) * 2.0**-22 + _REDUCED_PRECISION_ERROR.get(precision, unknown)
