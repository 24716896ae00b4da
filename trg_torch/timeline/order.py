"""Whether a recording's rows follow each other in time."""

import numpy as np


def is_ordered(columns: np.ndarray) -> bool:
    """Whether neighbouring rows have more in common than shuffled ones would.

    Their level, their spread or their correlation from row to row must carry over to the next rows,
    both clearly and by more than chance.
    """
    rows = columns[:, :: columns.shape[1] // 32 + 1]
    if len(rows) > 2**16:
        runs = np.linspace(0, len(rows) - 2**10, 2**6).astype(np.int64)
        rows = rows[(runs[:, None] + np.arange(2**10)).ravel()]
    if len(rows) < 16:
        return False
    rows = np.nan_to_num(rows.astype(np.float64))
    ranks = np.stack([np.searchsorted(np.sort(column), column) for column in rows.T], 1).astype(
        np.float64
    )
    ranks -= ranks.mean(0)
    signs = np.hstack([ranks, np.abs(ranks), ranks * np.roll(ranks, 1, axis=0)])
    signs = signs[:, signs.std(0) > 0]
    signs = (signs - signs.mean(0)) / signs.std(0)
    for lag in (1, 2, 3):  # a fast vibration cancels within a block
        if (np.abs((signs[lag:] * signs[:-lag]).mean(0)) > max(0.1, 5.5 / len(signs) ** 0.5)).any():
            return True
    for size in (8, 64):
        if (blocks := len(signs) // size) >= 4:
            means = signs[: blocks * size].reshape(blocks, size, -1).mean(1)
            # The mean correlation of two rows in a block, and its deviation under shuffling.
            shared = (size * means**2 - (signs[: blocks * size] ** 2).mean(0)).mean(0) / (size - 1)
            chance = np.sqrt(2 / (blocks * size * (size - 1)))
            if (shared > max(0.03, 5.5 * chance)).any():
                return True
    return False
