"""Dealing the nodes out to the ranks of `torch.distributed`, and pooling what each finds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
import torch.distributed as dist


class Shard(NamedTuple):
    """This process searches the nodes `rank`, `rank + size`, `rank + 2 * size` and so on."""

    rank: int
    size: int


WHOLE = Shard(0, 1)


def process_shard() -> Shard:
    if not (dist.is_available() and dist.is_initialized()):
        raise RuntimeError(
            "a sharded search needs a process group; call torch.distributed.init_process_group "
            "first, or use a Lightning Trainer with several devices"
        )
    return Shard(dist.get_rank(), dist.get_world_size())


def gather_pairs(pairs: np.ndarray, shard: Shard, device: torch.device) -> np.ndarray:
    """Every rank's (frame, node) pairs (P, 2), joined in rank order. They travel on `device`."""
    if shard.size == 1:
        return pairs
    local_count = torch.tensor([len(pairs)], device=device)
    gathered = [torch.empty_like(local_count) for _ in range(shard.size)]
    dist.all_gather(gathered, local_count)
    counts = torch.cat(gathered).tolist()
    padded = np.zeros((max(*counts, 1), 2), np.int32)
    padded[: len(pairs)] = pairs
    sent = torch.from_numpy(padded).to(device)
    parts = [torch.empty_like(sent) for _ in counts]
    dist.all_gather(parts, sent)
    joined = torch.cat([part[:count] for part, count in zip(parts, counts, strict=True)])
    return joined.numpy(force=True)
