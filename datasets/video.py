"""The MNIST video: clips of single digits that turn, move, grow and blur."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import Dataset

from trg_torch.kernels.parallel import map_in_threads

from ._checks import require_integers
from .labels import deal_by_class
from .mnist import load_mnist

_SIDE = 28
# A pose counts whole steps of angle (4°), x and y (1 px), size (1 px) and blur (0.25 px).
_LOWEST = np.array([-5, -3, -3, -2, 0])
_HIGHEST = np.array([5, 3, 3, 2, 4])
_CHANCE = np.array([2, 2, 2, 1, 1]) / 8
# The chance that a step leads further from neutral. Shifts are pulled back to the centre.
_OUTWARD = np.array([0.5, 0.1, 0.1, 0.5, 0.5])
_BLUR_RADIUS = 2
_BLOCK = 256  # frames rendered at once, few enough to stay in the cache


class MNISTVideo(Dataset[tuple[Tensor, Tensor]]):
    """A seeded video of `num_clips` training digits, balanced over classes, in random order.

    Each clip starts in the neutral pose, and each later frame takes `steps_per_frame` steps in
    angle, position, size or blur. Few frames a clip and several steps a frame give a stream that
    changes fast. Digits return, with new motion, only when their class has no unused one.

    Attributes:
        frames: (T, 28, 28) float32 in [0, 1], rendered on first use. `chunks` and indexing do
            without it.
        targets: (T,) int64, the digit in each frame.
    """

    num_classes = 10

    def __init__(
        self,
        seed: int = 0,
        data_dir: str | Path | None = None,
        num_clips: int = 540,
        frames_per_clip: int = 60,
        *,
        steps_per_frame: int = 1,
    ) -> None:
        require_integers(0, seed=seed, steps_per_frame=steps_per_frame)
        require_integers(1, num_clips=num_clips, frames_per_clip=frames_per_clip)
        self.frames_per_clip = frames_per_clip
        self._images, self._labels = load_mnist("train", data_dir)
        # The extra word keeps these draws apart from those of labels chosen with the same seed.
        rng = np.random.default_rng([seed, 1])
        self._digits = _draw_digits(self._labels.numpy(), num_clips, rng)
        self._poses = _draw_poses(num_clips, frames_per_clip, steps_per_frame, rng)
        self.targets = self._labels[self._digits].repeat_interleave(frames_per_clip)

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        position = range(len(self))[index]
        if "frames" in vars(self):
            return self.frames[position], self.targets[position]
        return self.render(position, position + 1)[0], self.targets[position]

    @cached_property
    def frames(self) -> Tensor:
        return self.render(0, len(self))

    def chunks(self, size: int = 4096) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield frames (size, 28, 28) and targets (size,) in order, rendering them as it goes."""
        require_integers(1, size=size)
        for start in range(0, len(self), size):
            stop = min(start + size, len(self))
            yield self.render(start, stop), self.targets[start:stop]

    def validation(self) -> tuple[Tensor, Tensor]:
        """Return the training digits that no clip shows: (N, 28, 28) in [0, 1] and labels (N,)."""
        unseen = np.setdiff1d(np.arange(len(self._labels)), self._digits)
        if not len(unseen):
            raise ValueError(
                f"the video shows all {len(self._labels)} training digits and leaves none to "
                "validate on: use fewer clips, or full MNIST through data_dir"
            )
        return self._images[unseen].float() / 255, self._labels[unseen]

    def render(self, start: int, stop: int) -> Tensor:
        """The frames from `start` up to `stop`, without holding the others."""
        frames = torch.empty(stop - start, _SIDE, _SIDE, dtype=torch.float32, device="cpu")

        def render_block(first: int) -> None:
            steps = np.arange(first, min(first + _BLOCK, stop))
            digits = self._images[self._digits[steps // self.frames_per_clip]].float() / 255
            poses = self._poses[steps]
            block = _blur(_move(digits, poses), poses[:, 4])
            # Through NumPy, since inference mode would not reach this thread.
            frames.numpy()[steps - start] = block.clamp_(0, 1).numpy()

        map_in_threads(render_block, range(start, stop, _BLOCK))
        return frames


def _draw_digits(labels: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` indices into `labels`, spread equally over the classes and shuffled."""
    classes = np.unique(labels)
    share = -(-count // len(classes))
    drawn = np.concatenate(
        [
            np.resize(rng.permutation(np.flatnonzero(labels == c)), share)
            for c in rng.permutation(classes)
        ]
    )
    return rng.permutation(drawn[deal_by_class(labels[drawn])][:count])


def _draw_poses(clips: int, frames: int, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Return the poses (clips · frames, 5) of a walk in each clip. A step past a limit stays."""
    poses = np.zeros((clips, frames, 5), dtype=np.int8)
    pose = poses[:, 0].copy()
    rows = np.arange(clips)
    for frame in range(1, frames):
        for _ in range(steps):
            axis = rng.choice(5, size=clips, p=_CHANCE)
            value = pose[rows, axis]
            upward = 0.5 + np.sign(value) * (_OUTWARD[axis] - 0.5)
            step = np.where(rng.random(clips) < upward, 1, -1)
            pose[rows, axis] = np.clip(value + step, _LOWEST[axis], _HIGHEST[axis])
        poses[:, frame] = pose
    return poses.reshape(-1, 5)


def _move(digits: Tensor, poses: np.ndarray) -> Tensor:
    """Turn, scale and shift digits (N, 28, 28).

    Here and in `_blur` no matrix product is used: its rounding could depend on the batch size.
    """
    angle = np.radians(4.0 * poses[:, 0].astype(np.float64))
    zoom = 1 + poses[:, 3] / _SIDE
    terms = np.stack([np.cos(angle) / zoom, np.sin(angle) / zoom, poses[:, 1], poses[:, 2]])
    cos, sin, right, down = torch.from_numpy(terms).float()[:, :, None, None]
    pixels = torch.arange(_SIDE, dtype=torch.float32, device="cpu") - (_SIDE - 1) / 2
    x, y = (pixels - right) / (_SIDE / 2), (pixels[:, None] - down) / (_SIDE / 2)
    grid = torch.stack([cos * x - sin * y, sin * x + cos * y], dim=-1)
    return F.grid_sample(digits[:, None], grid, align_corners=False)[:, 0]


def _blur(frames: Tensor, levels: np.ndarray) -> Tensor:
    """Blur each of the frames (N, 28, 28) with a Gaussian of σ = level / 4."""
    sigma = np.maximum(levels / 4, 1e-3)
    taps = np.exp(-0.5 * (np.arange(-_BLUR_RADIUS, _BLUR_RADIUS + 1)[:, None] / sigma) ** 2)
    # Denormal weights would slow the products down a hundredfold.
    weights = torch.from_numpy((taps / taps.sum(0)).round(8)).float()[:, :, None, None]
    frames = F.pad(frames, (_BLUR_RADIUS,) * 4)
    for dim in (1, 2):
        total = weights[0] * frames.narrow(dim, 0, _SIDE)
        for tap in range(1, len(weights)):
            total += weights[tap] * frames.narrow(dim, tap, _SIDE)
        frames = total
    return frames
