"""Hiding all but a few labels of a stream."""

import numpy as np
import torch
from torch import Tensor

from ._checks import require_integers


def choose_labels(targets: Tensor, count: int, *, seed: int, balanced: bool = True) -> Tensor:
    """Keep `count` random entries of `targets` (T,) and return (T,) int64 with -1 for the rest.

    When `balanced`, the classes get equal shares, and what a rare class cannot take goes to the
    others. With one seed, a larger count keeps the labels of a smaller one. Entries that are
    already -1 are never chosen.
    """
    require_integers(0, count=count, seed=seed)
    targets = torch.as_tensor(targets, device=getattr(targets, "device", "cpu"))
    if targets.ndim != 1 or targets.is_floating_point():
        raise ValueError(
            f"targets must be integers of shape (T,), got {targets.dtype} {tuple(targets.shape)}"
        )
    classes = targets.cpu().numpy().astype(np.int64)
    order = np.random.default_rng(seed).permutation(np.flatnonzero(classes >= 0))
    if count > len(order):
        raise ValueError(f"cannot keep {count} labels of {len(order)}: ask for fewer")
    if balanced:
        order = order[deal_by_class(classes[order])]
    labels = np.full_like(classes, -1)
    labels[order[:count]] = classes[order[:count]]
    return torch.from_numpy(labels).to(targets.device)


def deal_by_class(classes: np.ndarray) -> np.ndarray:
    """Return the order (N,) that takes the first of every class, then the second, and so on."""
    grouped = np.argsort(classes, kind="stable")
    rank = np.empty_like(grouped)
    rank[grouped] = np.arange(len(classes)) - np.searchsorted(classes[grouped], classes[grouped])
    return np.argsort(rank, kind="stable")
