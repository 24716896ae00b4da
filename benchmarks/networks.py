"""Three kinds of sequence network, and their training for a given processor time."""

import time
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from trg_torch import LinearDynamics

LAYER, GRU, CONVOLUTIONS = "`LinearDynamics`", "`nn.GRU`", "Dilated convolutions"
DROPOUT, WEIGHT_DECAY, WARM_UP = 0.1, 0.05, 0.05


class Setting(NamedTuple):
    """What tuning chooses. `width` counts both directions, and `crop` is a sample's steps."""

    width: int
    depth: int
    rate: float
    batch: int
    crop: int = 0


class DilatedConvolutions(nn.Module):
    """Residual blocks of width 3 whose dilation doubles, as in a temporal convolutional network."""

    def __init__(self, inputs: int, width: int, depth: int, dropout: float) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.BatchNorm2d(width),
                nn.Conv2d(width, width, (1, 3), padding=(0, 2**level), dilation=(1, 2**level)),
                nn.ReLU(),
                nn.Conv2d(width, width, 1),
                nn.Dropout2d(dropout),
            )
            for level in range(depth)
        )
        self.last = nn.LayerNorm(width)

    def forward(self, x: Tensor) -> tuple[Tensor, None]:
        # As pictures of one row with the channels last, they run faster than nn.Conv1d.
        x = self.first(x)[:, None].permute(0, 3, 1, 2)
        for block in self.blocks:
            x = x + block(x)
        return self.last(x[:, :, 0].mT), None


class Classifier(nn.Module):
    """(B, T, D) -> scores (B, T, classes) from both sides, or (B, classes) for whole sequences."""

    def __init__(self, kind: str, setting: Setting, inputs: int, classes: int, whole: bool) -> None:
        super().__init__()
        width, depth = setting[:2]
        dropout = 0.0 if whole or depth == 1 else DROPOUT
        sizes = inputs, width if whole else width // 2, depth
        options: dict = {"bidirectional": not whole, "dropout": dropout}
        self.body: nn.Module
        if kind == LAYER:
            self.body = LinearDynamics(*sizes, **options)
        elif kind == GRU:
            self.body = nn.GRU(*sizes, batch_first=True, **options)
        else:
            self.body = DilatedConvolutions(inputs, width, depth, dropout)
        self.head, self.whole = nn.Linear(width, classes), whole

    def forward(self, x: Tensor) -> Tensor:
        features = self.body(x)[0]
        return self.head(features.mean(1) if self.whole else features)


def train(
    model: nn.Module,
    sample: Callable[[], tuple[Tensor, Tensor]],
    rate: float,
    seconds: float,
    class_weights: Tensor | None = None,
) -> int:
    """AdamW until this process has used `seconds` more of the processor. Returns its steps."""
    optimizer = torch.optim.AdamW(model.parameters(), rate, weight_decay=WEIGHT_DECAY, fused=True)
    start, steps = time.process_time(), 0
    while (spent := (time.process_time() - start) / seconds) < 1:
        optimizer.param_groups[0]["lr"] = rate * min(0.1 + spent / WARM_UP, 1, 2 * (1 - spent))
        x, labels = sample()
        scores = model(x).flatten(0, -2)
        optimizer.zero_grad()
        cross_entropy(scores, labels.flatten(), class_weights, ignore_index=-1).backward()
        # Over hundreds of steps a GRU's gradient can overflow, and one such step would end it.
        if nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True).isfinite():
            optimizer.step()
        steps += 1
    model.eval()
    return steps
