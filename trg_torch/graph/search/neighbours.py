"""Sorted lists of nearest neighbours."""

import numpy as np

from trg_torch.kernels import subroutine


@subroutine
def insert_neighbour(near: np.ndarray, gap: np.ndarray, row: int, node: int, length: float) -> None:
    """Put `node` in the sorted list of `row`, if it belongs there; the older node wins a tie."""
    size = slot = near.shape[1]
    while slot > 0:
        other, other_length = near[row, slot - 1], gap[row, slot - 1]
        if length > other_length or (length == other_length and node >= other):
            break
        if slot < size:
            near[row, slot], gap[row, slot] = other, other_length
        slot -= 1
    if slot < size:
        near[row, slot], gap[row, slot] = node, length
