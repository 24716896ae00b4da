"""Pictures of a sweep and of the result table."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_ResultRow = Mapping[str, Any]
_SweptValues = Mapping[str, Sequence[Any]]

_DPI = 90
_SYMBOLS = {"rho": "ρ", "eta": "η", "tau": "τ", "lam": "λ", "sigma": "σ", "epsilon": "ε"}
_DASHES = "-", "--", "-.", (0, (1, 1))
_BASELINE = "1-NN"


class SweepLayout(NamedTuple):
    """Which settings vary along what. Each combination of `pictures` gets its own file."""

    x: str
    lines: list[str]
    columns: list[str]
    rows: list[str]
    pictures: list[str]

    @classmethod
    def of(
        cls,
        axes: _SweptValues,
        x: str | None,
        lines: Sequence[str] | None,
        columns: str | None,
        rows: str | None,
    ) -> SweepLayout:
        """Places that are left open go to the settings that vary, in their order."""
        named = [name for name in (x, *(lines or ()), columns, rows) if name]
        for name in named:
            if name not in axes or named.count(name) > 1:
                raise ValueError(
                    "--sweep.x, .lines, .columns and .rows must name different settings among "
                    f"those swept ({', '.join(axes)}); got {name}"
                )
        free = [name for name in axes if len(axes[name]) > 1 and name not in named]

        def place(*names: str | None) -> list[str]:
            return [name for name in names if name] or [free.pop(0) for _ in free[:1]]

        (x,) = place(x) or ["rule"]
        return cls(x, place(*lines or ()), place(columns), place(rows), free)


def plot_sweep(
    summary: Sequence[_ResultRow],
    axes: _SweptValues,
    layout: SweepLayout,
    key: str,
    heading: str,
    folder: Path,
) -> None:
    """Draw the measure `key` into files named after it. A cross marks a setting that diverged."""
    columns, rows = _points(axes, layout.columns), _points(axes, layout.rows)
    for picture in _points(axes, layout.pictures):
        size = 3.1 * max(len(columns), 1.5) + 2.2, 2.2 * max(len(rows), 1.4) + 0.6
        figure = Figure(figsize=size, layout="constrained")
        panels = figure.subplots(len(rows), len(columns), sharex=True, sharey=True, squeeze=False)
        for panel, (row, column) in zip(panels.flat, itertools.product(rows, columns), strict=True):
            _draw_panel(panel, _matching(summary, picture | row | column), axes, layout, key)
            panel.set_title(_name(row | column), size=10)
            panel.set(xlabel=_SYMBOLS.get(layout.x, layout.x), ylabel="accuracy")
            panel.label_outer()
        entries = {
            label: handle
            for panel in panels.flat
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries, loc="outside right center", fontsize=9)
        figure.suptitle("; ".join(filter(None, (heading.capitalize(), _name(picture)))))
        suffix = "".join(f"-{name}_{value}" for name, value in picture.items())
        figure.savefig(folder / f"{key}{suffix}.png", dpi=_DPI)


def _draw_panel(
    panel: Axes, rows: Sequence[_ResultRow], axes: _SweptValues, layout: SweepLayout, key: str
) -> None:
    ticks = list(axes[layout.x])
    if layout.x == "rule" and any(row["rule"] == _BASELINE for row in rows):
        ticks.append(_BASELINE)
    lines = _points(axes, layout.lines)
    dashes = len(_points(axes, layout.lines[1:]))
    crosses = 0
    for index, line in enumerate(lines):
        line_rows = [row for row in _matching(rows, line) if layout.x == "rule" or _is_model(row)]
        tick_rows = [next(iter(_matching(line_rows, {layout.x: tick})), None) for tick in ticks]
        colour = f"C{index // dashes % 10}"
        dash = "none" if layout.x == "rule" else _DASHES[index % dashes % len(_DASHES)]
        shift = 0.3 * (index - (len(lines) - 1) / 2) / len(lines)
        places = np.arange(len(ticks)) + shift
        means, spreads = _numbers(tick_rows, key), _numbers(tick_rows, f"{key}_std")
        label = _name(line) or "mean"
        panel.plot(places, means, color=colour, ls=dash, marker="o", ms=3.5, label=label)
        panel.vlines(places, means - spreads, (means + spreads).clip(max=1), colour, alpha=0.35)
        if (lost := _numbers(tick_rows, f"{key}_diverged") > 0).any():
            crosses += 1
            heights = np.full(lost.sum(), 0.04)
            panel.plot(
                places[lost], heights, "x", color=colour, transform=panel.get_xaxis_transform()
            )
    if crosses:
        panel.plot([], [], "kx", label="diverged")
    if layout.x != "rule":
        baseline = [row for row in rows if not _is_model(row)]
        apart = [n for n in layout.lines if n != "rule" and any(r[n] is not None for r in baseline)]
        for index, line in enumerate(_points(axes, apart) if baseline else ()):
            tick_rows = [_matching(baseline, line | {layout.x: tick})[0] for tick in ticks]
            label = ", ".join(filter(None, (_BASELINE, _name(line))))
            panel.plot(_numbers(tick_rows, key), ":", color=str(index % 4 / 5), label=label)
    panel.set_xticks(range(len(ticks)), [str(tick) for tick in ticks], size=8)
    panel.set_xlim(-0.4, len(ticks) - 0.6)
    panel.margins(y=0.12)
    panel.grid(alpha=0.25)


def plot_table(summary: Sequence[_ResultRow], path: Path) -> None:
    """Draw each method's accuracy and time against the labels, and the printed accuracy dashed."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for index, method in enumerate(dict.fromkeys(row["method"] for row in summary)):
        rows = sorted(_matching(summary, {"method": method}), key=lambda row: row["labels"])
        labels, colour = _numbers(rows, "labels"), f"C{index}"
        left.plot(labels, _numbers(rows, "test_accuracy"), "o-", color=colour, ms=4, label=method)
        left.plot(labels, _numbers(rows, "printed"), "x--", color=colour, lw=1, ms=4)
        right.plot(labels, _numbers(rows, "seconds"), "o-", color=colour, ms=4)
    if any(row["printed"] for row in summary):
        left.plot([], [], "kx--", lw=1, ms=4, label="as printed")
    left.set(xscale="log", xlabel="labelled frames", ylabel="test accuracy", ylim=(0, 1))
    right.set(yscale="log", xlabel="labelled frames", ylabel="seconds to train and test")
    for panel in left, right:
        panel.grid(alpha=0.25)
    figure.legend(loc="outside right center", fontsize=9)
    figure.savefig(path, dpi=_DPI)


def _is_model(row: _ResultRow) -> bool:
    return bool(row["rule"] != _BASELINE)


def _points(axes: _SweptValues, names: Sequence[str]) -> list[dict[str, Any]]:
    combinations = itertools.product(*(axes[name] for name in names))
    return [dict(zip(names, values, strict=True)) for values in combinations]


def _matching(rows: Sequence[_ResultRow], point: _ResultRow) -> list[_ResultRow]:
    """A setting that does not apply to a row matches any value, and 1-NN matches any rule."""
    return [
        row
        for row in rows
        if all(row[name] in (value, None) for name, value in point.items() if name != "rule")
        and ("rule" not in point or row["rule"] in (point["rule"], _BASELINE))
    ]


def _numbers(rows: Sequence[_ResultRow | None], key: str) -> np.ndarray:
    return np.array([row[key] if row else None for row in rows], float)


def _name(point: _ResultRow) -> str:
    return ", ".join(
        str(value) if name in ("rule", "features") else f"{_SYMBOLS.get(name, name)} = {value}"
        for name, value in point.items()
    )
