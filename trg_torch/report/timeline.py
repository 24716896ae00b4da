"""Draw the predicted class and its confidence along a recording."""

import io
import os
import warnings
from collections.abc import Sequence
from functools import cache

import matplotlib as mpl
import numpy as np
import torch
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.recording import Recording
from trg_torch.report.signal_plots import curve_names, draw_signal, signal_height
from trg_torch.storage.atomic import replacing

# Frames are pooled into about one bin per pixel, so the cost of drawing does not grow with them.
_BINS = 1200
_MAX_ROWS = 30
_MAX_NAME = 28
_MAX_PARTS = 10  # more files have no room for their names
_NO_CLASS = "(no class)"


class _Timeline(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been imported."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def plot_timeline(
    path: str | os.PathLike[str] | None,
    classes: Tensor | np.ndarray,
    confidence: Tensor | np.ndarray,
    class_names: Sequence[str],
    *,
    labels: Tensor | np.ndarray | None = None,
    suggestions: Tensor | Sequence[int] | None = None,
    times: np.ndarray | None = None,
    time_name: str | None = None,
    recording: Recording | None = None,
) -> Figure:
    """Save a PNG with one row per class above the confidence, and return its figure.

    Args:
        path: The file, which appears whole or not at all; or None for the figure alone.
        classes: (T,) predicted classes, -1 for none.
        confidence: (T,) in [0, 1].
        class_names: The name of each class. Past 30, the rarest share a row.
        labels: (T,) given labels, -1 for none.
        suggestions: Positions worth labelling next.
        times: (T,) times or image names for the axis, as in `Recording.times`.
        time_name: Their heading.
        recording: Its signal is drawn on top, and a line marks each of its breaks.
    """
    predicted, sureness = _array(classes).astype(np.int64), _array(confidence)
    given = np.full(len(predicted), -1) if labels is None else _array(labels).astype(np.int64)
    if (
        predicted.ndim != 1
        or not len(predicted)
        or not predicted.shape == sureness.shape == given.shape
    ):
        raise ValueError(
            "classes, confidence and labels must have one shape (T,) with T > 0, got "
            f"{predicted.shape}, {sureness.shape} and {given.shape}."
        )
    count = len(predicted)
    bins = np.arange(count) * min(count, _BINS) // count
    row_of, row_names = _rows(predicted, given, class_names)

    curves = [_legible(name, "column") for name in curve_names(recording)] if recording else []
    fonts = _fonts_for("".join([*row_names, *curves, time_name or "", *map(str, _ends(times))]))
    style = {"text.parse_math": False, "text.usetex": False, "font.family": fonts}
    with mpl.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        heights = [
            *([signal_height(recording)] if recording else []),
            0.6 + 0.25 * len(row_names),
            1.0,
        ]
        figure = _Timeline(figsize=(12, sum(heights) + 1), dpi=130, layout="constrained")
        *_, top, bottom = panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        if recording is not None:
            draw_signal(panels[0], recording, bins, curves)
            for axes in panels:
                lines = np.array(recording.breaks[:_BINS]) - 0.5
                axes.vlines(
                    lines, 0, 1, "k", ":", linewidth=1, transform=axes.get_xaxis_transform()
                )
            _name_parts(panels[0], recording)
        _draw_classes(top, row_of[predicted], bins, row_names)
        _draw_labels(top, np.where(given >= 0, row_of[given], -1), bins)
        _draw_confidence(bottom, np.where(predicted >= 0, sureness, 0.0), bins)
        if suggestions is not None and len(suggestions):
            marks = _array(suggestions)
            bottom.plot(marks, np.full(len(marks), 1.12), "v", color="crimson", label="label next")
        _label_axis(bottom, count, times, time_name)
        if any(axes.get_legend_handles_labels()[0] for axes in (top, bottom)):
            figure.legend(loc="outside upper right", ncols=4, frameon=False)
        if path is None:
            figure.draw_without_rendering()  # makes the ticks' texts while the style holds
        else:
            with replacing(path) as partial:
                figure.savefig(partial, format="png")
    return figure


def _array(values: Tensor | np.ndarray | Sequence[int]) -> np.ndarray:
    return torch.as_tensor(values).detach().cpu().double().numpy()


def _ends(times: np.ndarray | None) -> list[object]:
    return [] if times is None else [times[0], times[-1]]


def _rows(
    predicted: np.ndarray, given: np.ndarray, class_names: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """The row of each class, with that of class -1 last, and the rows' names."""
    used = np.concatenate([predicted[predicted >= 0], given[given >= 0]])
    counts = np.bincount(used, minlength=len(class_names))
    if len(counts) > len(class_names):
        raise ValueError(f"Class {len(counts) - 1} has no name: there are {len(class_names)}.")
    shown = np.sort(np.argsort(-counts, kind="stable")[:_MAX_ROWS])
    names = [_legible(class_names[index], f"class {index}") for index in shown]
    row_of = np.full(len(class_names) + 1, len(shown))
    row_of[shown] = np.arange(len(shown))
    if len(shown) < len(class_names):
        names.append(f"({len(class_names) - len(shown):,} others)")
    row_of[-1] = len(names)
    return row_of, names + [_NO_CLASS] * bool((predicted < 0).any())


def _legible(name: str, fallback: str) -> str:
    """A short line of text; where no installed font can draw it, its code points."""
    name = " ".join(name.split())
    if not all(_font_with(character) for character in name):
        name = f"{fallback}: {name.encode('ascii', 'backslashreplace').decode()}"
    return name if len(name) <= _MAX_NAME else f"{name[: _MAX_NAME - 9]}…{name[-8:]}"


@cache
def _font_with(character: str) -> str | None:
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    for font in sorted(fonts, key=lambda font: (font.name != "DejaVu Sans", font.name)):
        if font.style == "normal" and font.weight in (400, "normal"):
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(character)):
                    return font.name
            except (OSError, RuntimeError):  # removed since matplotlib listed it
                continue
    return None


def _fonts_for(text: str) -> list[str]:
    return list(dict.fromkeys(["DejaVu Sans", *filter(None, map(_font_with, sorted(set(text))))]))


def _name_parts(axes: Axes, recording: Recording) -> None:
    if 1 < len(recording.parts) <= _MAX_PARTS:
        paths, starts = zip(*recording.parts, strict=True)
        middles = np.add(starts, [*starts[1:], len(recording)]) / 2
        names = [_legible(name, "file") for name in short_names(paths)]
        axes.secondary_xaxis("top").set_xticks(middles, names)


def _draw_classes(axes: Axes, rows: np.ndarray, bins: np.ndarray, names: list[str]) -> None:
    width = bins[-1] + 1
    counts = np.bincount(rows * width + bins, minlength=len(names) * width).reshape(-1, width)
    share = counts / counts.sum(axis=0)
    image = np.empty((len(names), width, 4))
    image[:] = mpl.colormaps["tab10"](np.arange(len(names)) % 10)[:, None]
    image[np.array(names) == _NO_CLASS] = 0.6
    # A short event stays visible, however small its share of a bin.
    image[..., 3] = np.where(share > 0, 0.2 + 0.6 * share, 0)
    extent = (-0.5, len(rows) - 0.5, len(names) - 0.5, -0.5)
    axes.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    axes.set_yticks(range(len(names)), names)
    axes.set_title("Predicted class", loc="left")


def _draw_labels(axes: Axes, rows: np.ndarray, bins: np.ndarray) -> None:
    positions = np.flatnonzero(rows >= 0)
    positions = positions[
        np.unique(rows[positions] * _BINS + bins[positions], return_index=True)[1]
    ]
    if len(positions):
        axes.plot(positions, rows[positions], "k.", markersize=5, label="given label")


def _draw_confidence(axes: Axes, confidence: np.ndarray, bins: np.ndarray) -> None:
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    edges = np.append(starts, len(bins)) - 0.5
    if len(starts) < len(bins):
        low, high = np.minimum.reduceat(confidence, starts), np.maximum.reduceat(confidence, starts)
        axes.stairs(high, edges, baseline=low, fill=True, color="0.85", label="confidence range")
    axes.stairs(
        np.add.reduceat(confidence, starts) / np.diff(edges), edges, baseline=None, color="0.2"
    )
    axes.set(ylim=(-0.03, 1.22), yticks=[0, 0.5, 1], ylabel="confidence")


def _label_axis(axes: Axes, count: int, times: np.ndarray | None, time_name: str | None) -> None:
    """Frames are evenly spaced whatever their times, which only name the ticks."""
    axes.set_xlim(-0.5, count - 0.5)
    if times is not None and times.dtype.kind == "f" and count > 1 and (np.diff(times) > 0).all():
        values = np.asarray(MaxNLocator(8).tick_values(times[0], times[-1]))
        values = values[(values >= times[0]) & (values <= times[-1])]
        axes.set_xticks(np.interp(values, times, np.arange(count)), [f"{v:.12g}" for v in values])
    else:
        ticks = MaxNLocator(8 if times is None else 5, integer=True).tick_values(
            0, max(1, count - 1)
        )
        shown = [int(tick) for tick in ticks if 0 <= tick < count]
        texts = [f"{i:,}" if times is None else _legible(str(times[i]), str(i)) for i in shown]
        axes.set_xticks(shown, texts)
    axes.set_xlabel("position" if times is None else _legible(time_name or "time", "time"))
