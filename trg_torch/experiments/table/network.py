"""The paper's supervised baseline: a network with one hidden layer of 300 units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

_HIDDEN = 300
_BATCH = 128
_MOST_EPOCHS = 40
_LEAST_STEPS = 200
_VALIDATIONS = 20  # in one training


class Recipe(NamedTuple):
    learning_rate: float
    steps: int


def choose_recipe(
    examples: tuple[Tensor, Tensor],
    validation: tuple[Tensor, Tensor],
    *,
    learning_rates: Sequence[float],
    max_steps: int,
    seed: int,
) -> Recipe:
    """The rate, and the step to stop at, that do best on `validation`. Both are (x, classes)."""
    steps = min(max_steps, max(_LEAST_STEPS, _MOST_EPOCHS * len(examples[0]) // _BATCH))
    hits = {}
    for rate in learning_rates:
        for step, network in enumerate(_training(*examples, Recipe(rate, steps), seed), 1):
            if step % max(1, steps // _VALIDATIONS) == 0:
                right = classify(network, validation[0]) == validation[1]
                hits[Recipe(rate, step)] = int(right.sum())
    return max(hits, key=hits.__getitem__)


def train_network(x: Tensor, classes: Tensor, recipe: Recipe, *, seed: int) -> nn.Module:
    """Fit ten classes to `x` (N, D) with Adam and cross-entropy, on the device of `x`."""
    *_, network = _training(x, classes, recipe, seed)
    return network


@torch.no_grad()
def classify(network: nn.Module, x: Tensor) -> Tensor:
    classes: Tensor = network(x).argmax(1)
    return classes


def _training(x: Tensor, classes: Tensor, recipe: Recipe, seed: int) -> Iterator[nn.Module]:
    """Yield the one network after each step."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = nn.Sequential(nn.Linear(x.shape[1], _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, 10))
    optimizer = torch.optim.Adam(
        network.to(x.device).parameters(), recipe.learning_rate, fused=True
    )
    generator = torch.Generator().manual_seed(seed)
    batches: list[Tensor] = []
    for _ in range(recipe.steps):
        order = batches or torch.randperm(len(x), generator=generator).to(x.device).split(_BATCH)
        batch, *batches = order
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(x[batch]), classes[batch]).backward()
        optimizer.step()
        yield network
