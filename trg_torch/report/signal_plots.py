"""The recording itself, drawn along a timeline: curves, a spectrogram or a strip of pictures."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from trg_torch.readers.recording import Recording
from trg_torch.timeline.inputs import chunks_of

_MOST_CURVES = 9
_MOST_ROWS = 128
_PICTURES = 14


def curve_names(recording: Recording) -> list[str]:
    """The columns' names if there are few enough to draw each."""
    names = list(map(str, recording.layout.get("columns") or ()))
    return names if len(names) <= _MOST_CURVES else []


def signal_height(recording: Recording) -> float:
    """In inches, on a figure 12 wide."""
    if recording.read(slice(1)).ndim > 2:
        return 0.8
    return max(1.0, 0.33 * len(curve_names(recording))) if curve_names(recording) else 1.8


def draw_signal(axes: Axes, recording: Recording, bins: np.ndarray, names: list[str]) -> None:
    """Frames are pooled by their `bins` (T,). With `names`, each column is a curve."""
    ends = (-0.5, len(recording) - 0.5)
    if recording.read(slice(1)).ndim > 2:
        _draw_pictures(axes, recording, ends)
    elif names:
        low, high = _extremes(recording, bins)
        floor, top = np.quantile(low, 0.01, axis=0), np.quantile(high, 0.99, axis=0)
        scale = 0.9 / np.where(top > floor, top - floor, 1)
        places = np.linspace(*ends, len(low))
        for row in range(len(names)):
            middle = (floor[row] + top[row]) / 2
            lines = (
                row - ((extreme[:, row] - middle) * scale[row]).clip(-0.5, 0.5)
                for extreme in (low, high)
            )
            axes.fill_between(places, *lines, facecolor="0.3", edgecolor="0.3", linewidth=0.5)
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
    else:
        image = _extremes(recording, bins)[1].T
        if sound := recording.kind == "audio":
            image = image[: recording.layout["bands"]]
        else:
            image = (image - image.mean(1, keepdims=True)) / image.std(1, keepdims=True).clip(1e-12)
        low, high = np.quantile(image, [0.02, 0.98])
        extent = (*ends, 0, len(image))
        axes.imshow(
            image, "magma", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
        )
        axes.set(yticks=[], ylabel="frequency" if sound else "columns")


def _extremes(recording: Recording, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest value (bins, D) of each column, or of a sample of many."""
    width = recording.read(slice(1)).size
    stride = (width - 1) // _MOST_ROWS + 1
    low = np.full((bins[-1] + 1, len(range(0, width, stride))), np.inf)
    high = -low
    for rows, _ in chunks_of(recording):
        frames = recording.read(rows).reshape(-1, width)[:, ::stride]
        touched, starts = np.unique(bins[rows], return_index=True)
        low[touched] = np.minimum(low[touched], np.minimum.reduceat(frames, starts))
        high[touched] = np.maximum(high[touched], np.maximum.reduceat(frames, starts))
    return low, high


def _draw_pictures(axes: Axes, recording: Recording, ends: tuple[float, float]) -> None:
    height, width = recording.read(slice(1)).shape[-2:]
    count = int(np.clip(_PICTURES * height // width, 1, min(len(recording), 4 * _PICTURES)))
    positions = ((np.arange(count) + 0.5) * len(recording) / count).astype(int)
    strip = np.concatenate([recording.read(slice(at, at + 1))[0] for at in positions], axis=-1)
    strip = strip if strip.ndim == 2 else np.moveaxis(strip, 0, -1).squeeze()
    strip = strip / 255 if strip.dtype == np.uint8 else strip
    axes.imshow(strip.clip(0, 1), "gray", aspect="auto", extent=(*ends, 0, 1), vmin=0, vmax=1)
    axes.set_yticks([])
