"""The paper's Averaged Accuracy."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

__all__ = ["AveragedAccuracy"]


class AveragedAccuracy(Metric):
    """The mean, over the points of a sequence, of the share of each one's visits that were right.

    A point counts once however often the sequence returns to it.

    >>> metric = AveragedAccuracy()
    >>> points = torch.tensor([7, 7, 7, 9])
    >>> metric(torch.tensor([1, 1, 1, 1]), torch.tensor([1, 1, 1, 0]), points).item()
    0.5
    """

    is_differentiable = False
    higher_is_better = True
    full_state_update = False

    tallies: list[Tensor]  # rows of point, hits and visits

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("tallies", default=[], dist_reduce_fx="cat")

    def update(self, preds: Tensor, target: Tensor, points: Tensor) -> None:
        """Count the classes `preds` (T,) against `target` (T,) at the integer ids `points` (T,).

        A prediction of -1 is wrong, and a step whose target is -1 is left out.
        """
        given = preds, target, points
        if any(
            part.ndim != 1 or len(part) != len(preds) or part.is_floating_point() for part in given
        ):
            described = ", ".join(f"{part.dtype} {tuple(part.shape)}" for part in given)
            raise ValueError(
                f"preds, target and points must be integers of one shape (T,), got {described}; "
                "turn scores into classes with model.classify"
            )
        rows = torch.stack([points.long(), preds == target, torch.ones_like(points)], dim=1)
        self.tallies.append(_by_point(rows[target >= 0]))

    def compute(self) -> Tensor:
        if not len(self.tallies):
            return torch.tensor(torch.nan, device=self.device)
        _, hits, visits = _by_point(dim_zero_cat(self.tallies)).double().T
        return (hits / visits).mean()


def _by_point(rows: Tensor) -> Tensor:
    points, index = rows[:, 0].unique(return_inverse=True)
    sums = rows.new_zeros(len(points), 2).index_add_(0, index, rows[:, 1:])
    return torch.column_stack([points, sums])
