"""Cut the bundled sample from full MNIST: `python -m trg_datasets._cut_mnist_sample DIR OUT`."""

import argparse
from pathlib import Path

import numpy as np

from .mnist import load_mnist

DIGITS_PER_CLASS = 300


def cut_sample(data_dir: Path, output: Path) -> None:
    """Write a seeded, class-balanced draw of training digits and the whole test set."""
    images, labels = (part.numpy() for part in load_mnist("train", data_dir))
    test_images, test_labels = (part.numpy() for part in load_mnist("test", data_dir))
    order = np.random.default_rng(0).permutation(len(labels))
    kept = np.sort(
        np.concatenate([order[labels[order] == c][:DIGITS_PER_CLASS] for c in range(10)])
    )
    np.savez_compressed(
        output,
        train_images=images[kept],
        train_labels=labels[kept].astype(np.uint8),
        train_indices=kept.astype(np.int32),
        test_images=test_images,
        test_labels=test_labels.astype(np.uint8),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_dir", type=Path, help="the folder that holds MNIST/raw")
    parser.add_argument("output", type=Path, help="the .npz file to write")
    cut_sample(**vars(parser.parse_args()))
