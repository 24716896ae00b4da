"""Any torch module can stand in front of TRG. Here it is a small convolutional encoder.

It is trained without labels, on a separate stretch of video, to give frames that follow each
other the same code. TRG then learns the classes from 30 labels on those codes.

python examples/encoder_in_front.py
"""

import tempfile
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from trg_datasets import MNISTVideo, choose_labels
from trg_torch import TRG


class Encoder(nn.Module):
    """(N, 28, 28) -> (N, 64), of unit length."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(1, 16, 5, stride=2),
            nn.ReLU(),
            nn.Conv2d(16, 32, 3, stride=2),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(32 * 5 * 5, 64),
        )

    def forward(self, images: Tensor) -> Tensor:
        return F.normalize(self.layers(images[:, None]))


def pretrain(encoder: Encoder, frames: Tensor, steps: int) -> None:
    optimizer = torch.optim.Adam(encoder.parameters(), 2e-3)
    for _ in range(steps):
        now = torch.randint(len(frames) - 1, (128,))
        likeness = encoder(frames[now]) @ encoder(frames[now + 1]).T
        optimizer.zero_grad()
        F.cross_entropy(likeness / 0.5, torch.arange(len(now))).backward()
        optimizer.step()


def main(steps: int = 600, clips: int = 540) -> float:
    torch.manual_seed(0)
    encoder = Encoder()
    unlabelled = MNISTVideo(1, num_clips=clips, frames_per_clip=20, steps_per_frame=6)
    pretrain(encoder, unlabelled.frames, steps)

    video = MNISTVideo(0, num_clips=clips)
    model = TRG(num_classes=10, features=encoder)
    model.partial_fit(video.frames, choose_labels(video.targets, 30, seed=0))

    # The file holds the encoder's weights; its code comes from you.
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.ckpt")
        model = TRG.load(Path(folder) / "model.ckpt", features=Encoder())

    images, digits = video.validation()
    accuracy = (model.predict(images) == digits).double().mean().item()
    print(f"{model.graph.num_nodes} nodes, accuracy on unseen digits {accuracy:.3f}")
    return accuracy


if __name__ == "__main__":
    main()
