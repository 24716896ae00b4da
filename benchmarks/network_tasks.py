"""What the networks learn: the classes of a recording's frames, and MNIST a pixel at a time."""

from dataclasses import dataclass

import numpy as np
import torch
from networks import Classifier, Setting, train
from recording_sets import Example, both_f1
from torch import Tensor
from torch.nn.functional import pad

from trg_datasets.mnist import load_mnist

MOST_STEPS = 16_000
VALIDATION_DIGITS = 2000


@dataclass
class Frames:
    """A recording in columns of unit scale. In a long one, `hop` frames make one step."""

    steps: Tensor
    hop: int
    truth: np.ndarray

    @classmethod
    def of(cls, example: Example) -> "Frames":
        recording, _, truth = example.open()
        read = recording.read_with_gaps or recording.read
        x = torch.tensor(np.array(read(slice(len(truth)))), dtype=torch.float32).flatten(1)
        missing, x = x.isnan(), x - x.nanmean(0)
        x = (x / (x.square().nanmean(0).sqrt() + 1e-8)).nan_to_num().clamp(-10, 10)
        x = torch.cat([x, missing[:, missing.any(0)]], 1)
        hop = -(-len(x) // MOST_STEPS)
        return cls(pad(x, (0, 0, 0, -len(x) % hop)).reshape(-1, hop * x.shape[1]), hop, truth)

    def split(self, validation: bool) -> tuple[Tensor, np.ndarray]:
        """The label of each step, and the truth of the frames that are scored; -1 for none.

        Of 12 blocks, the test labels 0, 3, 6, 9 and scores all others. Validation labels 1, 4, 7,
        10 and scores 0, 3, 6, 9, so no frame is scored in both.
        """
        third = np.arange(len(self.truth)) * 12 // len(self.truth) % 3
        given, scored = (third == 1, third == 0) if validation else (third == 0, third != 0)
        middles = (np.arange(len(self.steps)) * self.hop + self.hop // 2).clip(max=len(third) - 1)
        truth, generator = self.truth[middles], np.random.default_rng(0)
        labels = np.where(given[middles], truth, -1)
        for label in np.setdiff1d(truth, labels):  # a class without a label gets three
            labels[generator.permutation(np.flatnonzero(truth == label))[:3]] = label
        return torch.from_numpy(labels), np.where(scored, self.truth, -1)

    def trial(self, kind: str, setting: Setting, seconds: float, validation: bool) -> list[float]:
        """Frame F1, segment F1 and the steps of training."""
        labels, scored = self.split(validation)
        classes, crop = int(self.truth.max()) + 1, min(setting.crop, len(labels))
        places = (labels >= 0).nonzero()[:, 0]
        # Rare classes count for more: half by the crops that are drawn, half by the loss.
        weights = labels[places].bincount(minlength=classes).clamp(min=1).rsqrt()
        chances = weights[labels[places]]

        def sample() -> tuple[Tensor, Tensor]:
            held = places[chances.multinomial(setting.batch, replacement=True)]
            first = (held - torch.randint(crop, held.shape)).clamp(0, len(labels) - crop)
            rows = first[:, None] + torch.arange(crop)
            return self.steps[rows], labels[rows]

        model = Classifier(kind, setting, self.steps.shape[1], classes, whole=False)
        steps = train(model, sample, setting.rate, seconds, weights)
        found = self._scores(model, crop, classes).argmax(1).repeat_interleave(self.hop)
        return [*both_f1(found[: len(scored)].numpy(), scored), steps]

    @torch.no_grad()
    def _scores(self, model: Classifier, crop: int, classes: int) -> Tensor:
        """From overlapping crops as long as those of training, each trusted most in its middle."""
        last = len(self.steps) - crop
        rows = torch.tensor([*range(0, last, crop // 2), last])[:, None] + torch.arange(crop)
        trust = torch.hann_window(crop + 2, periodic=False)[1:-1, None]
        total = torch.zeros(len(self.steps), classes)
        for part in rows.split(32):
            shares = model(self.steps[part]).softmax(-1) * trust
            total.index_add_(0, part.flatten(), shares.flatten(0, 1))
        return total


class Pixels:
    """MNIST as sequences of 784 values. The last training digits are kept for validation."""

    def __init__(self, folder: str | None) -> None:
        images, labels = load_mnist("train", folder)
        order = torch.randperm(len(labels), generator=torch.Generator().manual_seed(0))
        learnt, held = order[:-VALIDATION_DIGITS], order[-VALIDATION_DIGITS:]
        self.training, self.validation = ((images[at], labels[at]) for at in (learnt, held))
        self.test = load_mnist("test", folder)

    def trial(self, kind: str, setting: Setting, seconds: float, validation: bool) -> list[float]:
        """Accuracy, and the steps of training."""

        def sequences(images: Tensor) -> Tensor:
            return (images.reshape(len(images), -1, 1) / 255 - 0.13) / 0.31

        def sample() -> tuple[Tensor, Tensor]:
            chosen = torch.randint(len(self.training[1]), (setting.batch,))
            return sequences(self.training[0][chosen]), self.training[1][chosen]

        model = Classifier(kind, setting, 1, 10, whole=True)
        steps = train(model, sample, setting.rate, seconds)
        images, labels = self.validation if validation else self.test
        with torch.no_grad():
            found = torch.cat([model(sequences(part)).argmax(1) for part in images.split(32)])
        return [(found == labels).float().mean().item(), steps]
