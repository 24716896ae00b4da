"""Train `LinearDynamics` with Lightning on one person's exercises, and label another's live.

python examples/layer_with_lightning.py
"""

import lightning
import pandas as pd
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, RandomSampler, TensorDataset

from trg_datasets.watch import watch_files
from trg_torch import LinearDynamics

SENSORS, CLASSES, CROP, BATCH = 6, 7, 256, 16


class Labeller(lightning.LightningModule):
    def __init__(self) -> None:
        super().__init__()
        self.layer = LinearDynamics(SENSORS, 32, num_layers=2)
        self.head = nn.Linear(32, CLASSES)

    def forward(self, x: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        out, state = self.layer(x, state)
        return self.head(out), state

    def training_step(self, batch: list[Tensor]) -> Tensor:
        x, labels = batch
        return nn.functional.cross_entropy(self(x)[0].mT, labels)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), lr=0.01)


def read(subject: int) -> tuple[Tensor, Tensor]:
    """A recording's rows (T, SENSORS), and the class of each."""
    rows, spans = map(pd.read_csv, watch_files(subject))
    span = spans["start"].searchsorted(rows.pop("seconds"), side="right") - 1
    classes = pd.factorize(spans["label"], sort=True)[0]
    return torch.tensor(rows.to_numpy("float32")), torch.tensor(classes[span])


def main(steps: int = 200) -> float:
    lightning.seed_everything(0)
    x, labels = read(1)
    crops = TensorDataset(x.unfold(0, CROP, 1).mT, labels.unfold(0, CROP, 1))
    loader = DataLoader(crops, BATCH, sampler=RandomSampler(crops, num_samples=steps * BATCH))
    model = Labeller()
    lightning.Trainer(max_epochs=1, devices=1, logger=False, enable_checkpointing=False).fit(
        model, loader
    )

    x, labels = read(2)
    state, found = None, []
    with torch.no_grad():
        for rows in x.split(500):  # ten seconds at a time
            scores, state = model.eval()(rows, state)
            found.append(scores.argmax(-1))
    accuracy = (torch.cat(found) == labels).float().mean().item()
    print(f"accuracy on the second person: {accuracy:.2f}")
    return accuracy


if __name__ == "__main__":
    main()
