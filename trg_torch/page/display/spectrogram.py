"""Spectrograms for the screen. Frequency is linear at the bottom and logarithmic above."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from trg_torch.page.display.pyramid import Columns, power_of_two

_ROWS, _DEPTH_DECIBELS = 128, 70
_WINDOW_SECONDS, _WINDOW_FRAMES = 2, (32, 1024)
_KNEE = 1 / 8  # of the highest frequency: below it, the axis of a channel is about linear
_MOST_COLUMNS, _WINDOWS_A_COLUMN, _WINDOWS_A_VIEW = 1024, 8, 12
_SAMPLED_WINDOWS = 512


class Shades:
    """One scale for all views, from a `sample` of levels in decibels."""

    def __init__(self, sample: np.ndarray) -> None:
        low, high = np.quantile(sample, [0.1, 0.999])
        self._low = max(low, high - _DEPTH_DECIBELS)
        self._range = high - self._low or 1

    def packed(self, columns: Columns) -> dict[str, Any]:
        """Each column holds a byte for each row, from the lowest frequency up."""
        shades = (255 * (columns.values - self._low) / self._range).clip(0, 255)
        return columns._replace(values=shades).packed("u1")


class ChannelSpectrogram:
    """Of one channel's `values` (T,). Each view is computed when it is asked for."""

    def __init__(self, values: np.ndarray, rate: float | None) -> None:
        self._values = values
        self._window = int(np.clip(power_of_two(_WINDOW_SECONDS * (rate or 64)), *_WINDOW_FRAMES))
        centres = np.linspace(0, len(values) - 1, _SAMPLED_WINDOWS).astype(np.int64)
        levels = self._decibels(centres[:, None], self._window)
        heard = levels.max(1) > -290  # a flat stretch, as of a loose electrode, sets no scale
        self._shades = Shades(levels[heard] if heard.any() else levels)

    @staticmethod
    def marks(rate: float | None) -> list[tuple[float, str]]:
        top = (rate or 1) / 2
        return frequency_marks(top, top * _KNEE, "Hz" if rate else "/frame")

    def view(self, start: int, end: int, most: int) -> dict[str, Any]:
        """A close view gets shorter windows, and a wide one the mean of several in each column."""
        window = power_of_two((end - start) / _WINDOWS_A_VIEW)
        window = int(np.clip(window, _WINDOW_FRAMES[0], self._window))
        step = max(power_of_two((end - start) / min(most, _MOST_COLUMNS)), window // 32)
        firsts = np.arange(start // step * step, end, step)
        count = int(np.clip(4 * step // window, 1, _WINDOWS_A_COLUMN))
        centres = firsts[:, None] + (2 * np.arange(count) + 1) * step // (2 * count)
        return self._shades.packed(Columns(int(firsts[0]), step, self._decibels(centres, window)))

    def _decibels(self, centres: np.ndarray, window: int) -> np.ndarray:
        """(N, rows): the mean density of power around each row of `centres` (N, K)."""
        length, taper = len(self._values), np.hanning(window)
        firsts = (centres[..., None] - window // 2).clip(0, max(0, length - window))
        windows = self._values[(firsts + np.arange(window)).clip(max=length - 1)].astype(np.float64)
        windows -= (windows @ taper / taper.sum())[..., None]
        size = max(window, 2 * _ROWS)
        power = np.abs(fft.rfft(windows * taper, size)) ** 2 / window
        return pooled_bands(power.mean(1), 2 / size, 1, _KNEE, floor=1e-30)


def pooled_bands(
    power: np.ndarray, spacing: float, top: float, knee: float, floor: float
) -> np.ndarray:
    """(N, rows) in decibels, from the `power` (N, bins) at frequencies so far apart."""
    edges = knee * np.expm1(np.linspace(0, np.log1p(top / knee), _ROWS + 1))
    bins = np.rint(edges / spacing).astype(np.int64).clip(max=power.shape[1] - 1)
    return 10 * np.log10(np.maximum.reduceat(power, bins, axis=1)[:, :-1] + np.float32(floor))


def frequency_marks(top: float, knee: float, unit: str) -> list[tuple[float, str]]:
    """Round frequencies, each with its height from 0 to 1."""
    marks: list[tuple[float, str]] = []
    for frequency in (digit * 10.0**power for power in range(-9, 7) for digit in (1, 2, 5)):
        height = float(np.log1p(frequency / knee) / np.log1p(top / knee))
        if (marks[-1][0] if marks else 0) + 0.08 < height < 0.98:
            text = f"{frequency:g} {unit}" if frequency < 1000 else f"{frequency / 1000:g} k{unit}"
            marks.append((height, text))
    return marks
