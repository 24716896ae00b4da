"""MNIST digits, from the bundled sample or from a full copy."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

_FILES = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)


def load_mnist(split: str, data_dir: str | Path | None = None) -> tuple[Tensor, Tensor]:
    """Return the uint8 images (N, 28, 28) and int64 labels (N,) of "train" or "test".

    Without `data_dir` they come from the bundled sample: 300 training digits a class and the whole
    test set. With it they are full MNIST, which torchvision downloads there if it is absent.
    """
    if split not in ("train", "test"):
        raise ValueError(f"split must be 'train' or 'test', got {split!r}")
    if data_dir is not None:
        return _load_full(split, Path(data_dir).expanduser())
    with (files(__package__) / "mnist_sample.npz").open("rb") as file, np.load(file) as sample:
        images, labels = sample[f"{split}_images"], sample[f"{split}_labels"]
    return torch.from_numpy(images), torch.from_numpy(labels).long()


def _load_full(split: str, root: Path) -> tuple[Tensor, Tensor]:
    from torchvision.datasets import MNIST  # takes seconds to import

    folder = root / "MNIST" / "raw"
    mend = (
        f"Put the unpacked files {', '.join(_FILES)} in {folder}, "
        "or give no data directory to use the bundled sample."
    )
    present = all((folder / name).is_file() for name in _FILES)
    try:
        mnist = MNIST(root, train=split == "train", download=not present)
    # torchvision reports a bad file or transfer through many types, AssertionError among them.
    except Exception as error:
        problem = "Could not read MNIST" if present else "Could not download MNIST"
        cause = " ".join(str(error).split()) or type(error).__name__
        raise OSError(f"{problem} ({cause}). {mend}") from error
    images, labels = mnist.data, mnist.targets
    if images.shape != (len(labels), 28, 28) or not len(labels) or labels.max() > 9:
        raise OSError(
            f"Could not read MNIST (images of shape {tuple(images.shape)} with {len(labels)} "
            f"labels; expected 28×28 images and one digit for each). {mend}"
        )
    return images, labels
