"""The streams that the benchmarks run on, as features."""

from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from trg_datasets import DriftingClusters, MNISTVideo, load_mnist
from trg_torch.features.images import Gradients, Pixels

FEATURES = {"gradients": Gradients(), "pixels": Pixels()}


class Stream(NamedTuple):
    frames: Tensor
    targets: Tensor
    queries: Tensor
    answers: Tensor

    @property
    def num_classes(self) -> int:
        return int(self.answers.max()) + 1

    def accuracy(self, predicted: Tensor) -> float:
        return (torch.as_tensor(predicted).cpu() == self.answers).double().mean().item()

    def nearest_label(self, labels: Tensor) -> float:
        """The accuracy of 1-NN on the labelled frames."""
        known, classes = self.frames[labels >= 0], labels[labels >= 0]
        nearest = [torch.cdist(part, known).argmin(1) for part in self.queries.split(1024)]
        return self.accuracy(classes[torch.cat(nearest)])


@cache
def test_digits(features: str) -> tuple[Tensor, Tensor]:
    images, labels = load_mnist("test")
    return FEATURES[features](images), labels


def video(features: str, seed: int = 0, **options: int) -> Stream:
    source = MNISTVideo(seed, None, **options)
    return Stream(FEATURES[features](source.frames), source.targets, *test_digits(features))


def clusters(dim: int, seed: int = 0, imbalance: float = 1.0) -> Stream:
    source = DriftingClusters(dim, seed, imbalance=imbalance)
    return Stream(source.frames, source.targets, *source.test())
