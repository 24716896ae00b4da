"""The online pass over a periodic signal, where divergence is a result like any other."""

from dataclasses import dataclass

import numpy as np
import torch

from trg_datasets.sine import SineWave
from trg_torch.cell import LinearDynamicsCell

MAX_STEPS = 2_000_000
# Beyond this, squares and axis limits would overflow.
_OVERFLOW = 1e100


@dataclass
class OnlinePass:
    """What each step saw and predicted, as (epochs, N) arrays.

    Attributes:
        overflowed: The pass was cut after the epoch in which it outgrew 1e100. Its predictions
            from that step on are NaN.
    """

    x: np.ndarray
    y: np.ndarray
    b: np.ndarray
    predictions: np.ndarray
    overflowed: bool

    @property
    def mse(self) -> np.ndarray:
        """The mean squared error of each epoch."""
        return ((self.predictions - self.y) ** 2).mean(axis=1)


def online_pass(
    cell: LinearDynamicsCell,
    data: SineWave,
    epochs: int,
    *,
    free_epochs: int = 0,
    initial: list[float] | None = None,
    shuffle: str = "never",
    seed: int = 0,
) -> OnlinePass:
    """Track the targets for ``epochs``, then let time run without them for ``free_epochs``."""
    if epochs < 1 or free_epochs < 0:
        raise ValueError(f"need epochs ≥ 1 and free_epochs ≥ 0, got {epochs} and {free_epochs}")
    steps = (epochs + free_epochs) * len(data)
    if steps > MAX_STEPS:
        raise ValueError(f"{steps:,} steps exceed the limit of {MAX_STEPS:,}: use fewer epochs")
    if initial is not None and (len(initial) != cell.order or not np.isfinite(initial).all()):
        raise ValueError(f"initial needs {cell.order} finite values, one per root, got {initial}")
    index, b = data.stream(epochs + free_epochs, shuffle=shuffle, seed=seed)
    state = None if initial is None else torch.tensor([initial], dtype=torch.float64)
    supervised = torch.arange(steps) < epochs * len(data)
    predictions = cell.track(data.y[index], state, mask=supervised, b=b)[0][:, 0]

    lost = (~(predictions.abs() < _OVERFLOW)).cumsum(0) > 0
    predictions[lost] = torch.nan
    kept = int((~lost).sum()) // len(data) + 1
    x, y, factors, values = (
        column.reshape(-1, len(data))[:kept].numpy()
        for column in (data.x[index], data.y[index], b, predictions)
    )
    return OnlinePass(x, y, factors, values, bool(lost.any()))
