"""Dealing the nodes out to the ranks of `torch.distributed`, and pooling what each finds."""

from __future__ import annotations

from typing import NamedTuple

import torch
import torch.distributed as dist
from torch import Tensor


class Share(NamedTuple):
    """This process searches the nodes `rank`, `rank + size`, `rank + 2 * size` and so on."""

    rank: int
    size: int


WHOLE = Share(0, 1)


def process_share() -> Share:
    if not (dist.is_available() and dist.is_initialized()):
        raise RuntimeError(
            "a sharded search needs a process group; call torch.distributed.init_process_group "
            "first, or use a Lightning Trainer with several devices"
        )
    return Share(dist.get_rank(), dist.get_world_size())


def gather_pairs(pairs: Tensor, share: Share) -> Tensor:
    """Every rank's (frame, node) pairs (P, 2), joined in rank order."""
    if share.size == 1:
        return pairs
    own = torch.tensor([len(pairs)], device=pairs.device)
    gathered = [torch.empty_like(own) for _ in range(share.size)]
    dist.all_gather(gathered, own)
    counts = torch.cat(gathered).tolist()
    padded = pairs.new_zeros((max(*counts, 1), 2))
    padded[: len(pairs)] = pairs
    parts = [torch.empty_like(padded) for _ in counts]
    dist.all_gather(parts, padded)
    return torch.cat([part[:count] for part, count in zip(parts, counts, strict=True)])
