"""Train an encoder through the cell, together with the cell's roots, τ and λ.

The class of a stream changes now and then, and each frame is too noisy to tell it. The encoder
turns a frame into class scores, and the cell learns how long to average them.

    python examples/train_encoder.py
"""

import torch
from torch import Tensor, nn

from trg_torch.cell import LinearDynamicsCell

CLASSES, FEATURES, FRAMES_PER_SCENE = 4, 16, 64


class Smoother(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Linear(FEATURES, CLASSES)
        self.cell = LinearDynamicsCell(roots=(-0.5, -4.0), tau=1.0, lam=-0.5, learnable=True)

    def forward(self, frames: Tensor) -> Tensor:
        """(..., T, FEATURES) -> (..., T, CLASSES), each from earlier frames only."""
        return self.cell.track(self.encoder(frames))[0]


def noisy_streams(centres: Tensor, count: int) -> tuple[Tensor, Tensor]:
    labels = torch.randint(CLASSES, (count, 4)).repeat_interleave(FRAMES_PER_SCENE, dim=1)
    return centres[labels] + torch.randn(*labels.shape, FEATURES), labels


def main(steps: int = 100) -> dict[str, float]:
    torch.manual_seed(0)
    centres = 0.2 * torch.randn(CLASSES, FEATURES)
    model = Smoother()
    optimizer = torch.optim.Adam(model.parameters(), lr=0.05)
    print("roots before:", [f"{root:.3g}" for root in model.cell.roots])
    for _ in range(steps):
        frames, labels = noisy_streams(centres, 16)
        loss = nn.functional.cross_entropy(model(frames).flatten(0, 1), labels.flatten())
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    print("roots after: ", [f"{root:.3g}" for root in model.cell.roots])

    frames, labels = noisy_streams(centres, 64)
    with torch.no_grad():
        guesses = {
            # No classifier of single frames beats the nearest true centre on average.
            "best frame by frame": torch.cdist(frames, centres).argmin(-1),
            "through the cell": model(frames).argmax(-1),
        }
    accuracy = {name: (guess == labels).float().mean().item() for name, guess in guesses.items()}
    for name, value in accuracy.items():
        print(f"{name}: {value:.2f}")
    return accuracy


if __name__ == "__main__":
    main()
