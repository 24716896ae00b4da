"""Rows of numbers for the screen: a trace for each of a few columns, or a heat map of many."""

from __future__ import annotations

import base64
from collections.abc import Callable
from typing import Any

import numpy as np

from trg_torch.page.display.pyramid import Columns, Pyramid, mean
from trg_torch.readers.recording import Recording

MOST_TRACES = 16
_MOST_ROWS = 128
_SAMPLED_COLUMNS = 4096


class Traces:
    """The least and the greatest value under each pixel, in the file's own units."""

    def __init__(self, recording: Recording) -> None:
        read = recording.read_with_gaps or recording.read
        first = recording.read(slice(1))[0].astype(np.float64)
        scaling = recording.layout.get("scaling") or {"centre": 0.0, "scale": 1.0}
        scale = np.array(scaling["scale"])
        # Values are sent less the first, or float32 would flatten a column with a large offset.
        offsets = first * scale + scaling["centre"]

        def extremes(rows: slice) -> np.ndarray:
            values = ((read(rows) - first) * scale).astype(np.float32)
            return np.hstack([-values, values])

        self._pyramid = Pyramid(extremes, len(recording), np.fmax)
        sample = np.nan_to_num(self._pyramid.columns(0, len(recording), _SAMPLED_COLUMNS).values)
        lows, highs = np.split(np.quantile(sample, 0.995, axis=0, method="higher"), 2)
        names = recording.layout.get("columns") or range(1, len(first) + 1)
        self._lanes = [
            {"name": str(name), "offset": float(offset), "low": -float(low), "high": float(high)}
            for name, offset, low, high in zip(names, offsets, lows, highs, strict=True)
        ]

    def describe(self) -> dict[str, Any]:
        return {"kind": "traces", "lanes": self._lanes}

    def view(self, start: int, end: int, most: int) -> dict[str, Any]:
        """Each column holds every lane's negated minimum and then their maxima, as float32."""
        columns = self._pyramid.columns(start, end, most)
        return _packed(columns, columns.values.astype("<f4"))


class HeatMap:
    """`read` gives rows (n, D) whose first value is drawn lowest. `marks` name some heights.

    With `depth`, all share one scale that reaches that far below the top; else each has its own.
    """

    def __init__(
        self,
        read: Callable[[slice], np.ndarray],
        length: int,
        marks: list[tuple[float, str]],
        depth: float | None = None,
    ) -> None:
        self._pyramid, self._marks = Pyramid(read, length, mean), marks
        firsts = np.unique(np.linspace(0, max(0, length - 8), 256).astype(int)).tolist()
        sample = np.vstack([read(slice(first, min(first + 8, length))) for first in firsts])
        if depth is None:
            self._low, high = np.quantile(sample, [0.01, 0.99], axis=0)
        else:
            self._low, high = np.quantile(sample, [0.1, 0.999])
            self._low = max(self._low, high - depth)
        self._range = np.where(high > self._low, high - self._low, 1)

    @classmethod
    def of_columns(cls, recording: Recording) -> HeatMap:
        """Past 128 columns, neighbours share a row."""
        width = recording.read(slice(1)).size
        firsts = np.unique(np.linspace(0, width, _MOST_ROWS, endpoint=False).astype(int))
        names = recording.layout.get("columns") or range(1, width + 1)
        named = np.unique(np.linspace(0, len(firsts) - 1, 8).astype(int)).tolist()

        def read(rows: slice) -> np.ndarray:
            values = recording.read(rows).reshape(-1, width)
            return np.add.reduceat(values, firsts, axis=1, dtype=np.float32)[:, ::-1]

        marks = [(1 - (row + 0.5) / len(firsts), str(names[firsts[row]])) for row in named]
        return cls(read, len(recording), marks)

    def describe(self) -> dict[str, Any]:
        return {"kind": "heat", "marks": self._marks}

    def view(self, start: int, end: int, most: int) -> dict[str, Any]:
        """Each column holds a byte for each row."""
        columns = self._pyramid.columns(start, end, most)
        shades = (255 * (columns.values - self._low) / self._range).clip(0, 255)
        return _packed(columns, shades.astype(np.uint8))


def _packed(columns: Columns, values: np.ndarray) -> dict[str, Any]:
    data = base64.b64encode(values.tobytes()).decode()
    return {"first": columns.first, "step": columns.step, "count": len(values), "data": data}
