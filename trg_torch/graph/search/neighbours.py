"""Sorted lists of nearest neighbours."""

import numpy as np

from trg_torch.kernels import kernel


@kernel
def insert_neighbour(near: np.ndarray, gap: np.ndarray, row: int, node: int, length: float) -> None:
    """Put `node` in the sorted list of `row`, if it belongs there; the older node wins a tie."""
    slot = near.shape[1]
    while slot > 0 and (
        length < gap[row, slot - 1] or (length == gap[row, slot - 1] and node < near[row, slot - 1])
    ):
        slot -= 1
    if slot < near.shape[1]:
        for later in range(near.shape[1] - 1, slot, -1):
            near[row, later], gap[row, later] = near[row, later - 1], gap[row, later - 1]
        near[row, slot], gap[row, slot] = node, length
