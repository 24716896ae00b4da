"""Pictures of a classification run: frames of the stream, and the confusion matrix."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

_DPI = 100
_CLASSES_WITH_COUNTS = 20


def plot_frames(runs: Sequence[tuple[int, Tensor]], path: Path) -> None:
    """Draw one row for each run of consecutive frames, given with its position in the stream.

    Frames are (n, H, W) or (n, 3, H, W), in [0, 1].
    """
    columns = max(len(frames) for _, frames in runs)
    height, width = runs[0][1].shape[-2:]
    sheet = np.ones((len(runs), height + 1, columns, width + 1, 3))
    for row, (_, frames) in enumerate(runs):
        planes = frames.numpy().reshape(len(frames), -1, height, width)
        sheet[row, :height, : len(frames), :width] = planes.transpose(2, 0, 3, 1).clip(0, 1)
    tall = np.clip(8.2 * len(runs) * height / (columns * width), 1, 12)
    figure = Figure(figsize=(9, tall + 0.7), layout="constrained")
    axes = figure.subplots()
    axes.imshow(sheet.reshape(len(runs) * (height + 1), -1, 3), interpolation="nearest")
    axes.set_yticks((np.arange(len(runs)) + 0.5) * (height + 1), [f"{at:,}" for at, _ in runs])
    axes.set(xticks=[], ylabel="position", title="Consecutive frames of the stream")
    figure.savefig(path, dpi=_DPI)


def plot_spectra(frames: Tensor, path: Path) -> None:
    """Draw consecutive spectra (T, bands)."""
    figure = Figure(figsize=(9, 3), layout="constrained")
    axes = figure.subplots()
    axes.imshow(frames.numpy().T, origin="lower", aspect="auto", interpolation="nearest")
    axes.set(xlabel="position", ylabel="band", title="The first frames of the stream")
    figure.savefig(path, dpi=_DPI)


def plot_confusion(classes: Tensor, targets: Tensor, names: Sequence[str], path: Path) -> None:
    """Draw how often each of `targets` (N,) was taken for each of `classes` (N,), -1 for none."""
    counts = np.zeros((len(names), len(names) + 1), np.int64)
    np.add.at(counts, (targets.numpy(), classes.numpy()), 1)
    plot_confusion_counts(counts, names, path, "By nearest node")


def plot_confusion_counts(counts: np.ndarray, names: Sequence[str], path: Path, title: str) -> None:
    """From `counts` (C, C + 1) by true class (rows) and prediction, of which the last is none."""
    predicted = [*names, "none"] if counts[:, -1].any() else list(names)
    counts = counts[:, : len(predicted)]
    shares = counts / counts.sum(1, keepdims=True).clip(1)
    side = min(12, 2.8 + 0.36 * len(names))
    figure = Figure(figsize=(side, side), layout="constrained")
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    if len(names) <= _CLASSES_WITH_COUNTS:
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.5 else "black"
            axes.text(
                column,
                row,
                str(counts[row, column]),
                ha="center",
                va="center",
                color=colour,
                size=8,
            )
    axes.set_xticks(range(len(predicted)), predicted, parse_math=False)
    axes.set_yticks(range(len(names)), names, parse_math=False)
    accuracy = counts.trace() / counts.sum()
    axes.set(xlabel="predicted", ylabel="true", title=f"{title}: {accuracy:.4f}")
    figure.savefig(path, dpi=_DPI)
