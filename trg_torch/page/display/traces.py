"""The channels of a table or an array: any of them as a trace, or as a spectrogram."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from trg_torch.page.display.pyramid import Pyramid
from trg_torch.page.display.spectrogram import ChannelSpectrogram
from trg_torch.readers.recording import Recording

_SAMPLED_RUNS, _SAMPLED_VALUES, _BLOCK_VALUES = 256, 2**21, 2**21
_BEYOND_THE_LANE = 0.0005, 0.02  # the share of the values on each side, in a high and a low lane
_SPECTROGRAMS_KEPT = 32


class Channels:
    """A recording's columns in the file's own units, with NaN for what is missing.

    Attributes:
        sample: (n, D) runs of rows from all along the recording.
    """

    def __init__(self, recording: Recording) -> None:
        self._read, self.recording = recording.read_with_gaps or recording.read, recording
        width, length = recording.read(slice(1)).size, len(recording)
        scaling = recording.layout.get("scaling") or {"centre": 0.0, "scale": 1.0}
        self._scale, self._centre = np.array(scaling["scale"]), np.array(scaling["centre"])
        self.names = list(map(str, recording.layout.get("columns") or range(1, width + 1)))
        size = max(1, min(_SAMPLED_VALUES // width, length) // _SAMPLED_RUNS + 1)
        firsts = np.unique(np.linspace(0, length - 1, _SAMPLED_RUNS).astype(int)).tolist()
        self.sample = np.vstack([self.read(slice(at, min(at + size, length))) for at in firsts])

    def read(self, rows: slice) -> np.ndarray:
        return self._read(rows) * self._scale + self._centre


class Traces:
    """The least and the greatest value of a channel under each pixel."""

    def __init__(self, channels: Channels) -> None:
        self._recording, self._names = channels.recording, channels.names
        self._rate = self._recording.rate
        sample = np.where(np.isnan(channels.sample).all(0), 0, channels.sample)
        # Values are sent less their median, or float32 would flatten a column with a large offset.
        offsets = np.nanmedian(sample, axis=0)

        def extremes(rows: slice) -> np.ndarray:
            values = (channels.read(rows) - offsets).astype(np.float32)
            return np.hstack([-values, values])

        self._pyramid = Pyramid(extremes, len(self._recording), np.fmax)
        whole = np.fmax.reduce(self._pyramid.columns(0, len(self._recording), 1).values)
        reach = np.nan_to_num(whole).reshape(2, -1) * [[-1], [1]]
        ranges = []
        for share in _BEYOND_THE_LANE:
            within = np.nanquantile(sample, [share, 1 - share], axis=0) - offsets
            # A channel that is flat but for rare pulses is scaled to those.
            ranges.append((reach := np.where(within[1] > within[0], within, reach)).T.tolist())
        self._channels = [
            {"name": name, "offset": offset, "wide": wide, "usual": usual}
            for name, offset, wide, usual in zip(
                self._names, offsets.tolist(), *ranges, strict=True
            )
        ]
        self._spectrogram = lru_cache(_SPECTROGRAMS_KEPT)(self._new_spectrogram)

    def describe(self) -> dict[str, Any]:
        marks = ChannelSpectrogram.marks(self._rate)
        return {"kind": "traces", "channels": self._channels, "marks": marks}

    def view(
        self, start: int, end: int, most: int, traces: list[int], spectra: list[int]
    ) -> dict[str, Any]:
        """Each column holds the negated minima of the `traces`, then their maxima, as float32."""
        width = len(self._names)
        if not all(0 <= channel < width for channel in traces + spectra):
            raise ValueError(f"Channels run from 0 to {width - 1}.")
        picked = traces + [width + channel for channel in traces]
        return self._pyramid.columns(start, end, most, picked).packed("<f4") | {
            "traces": traces,
            "spectra": {at: self._spectrogram(at).view(start, end, most) for at in spectra},
        }

    def _new_spectrogram(self, channel: int) -> ChannelSpectrogram:
        values = np.empty(len(self._recording), np.float32)
        size = max(1, _BLOCK_VALUES // len(self._names))
        for first in range(0, len(values), size):
            rows = slice(first, min(first + size, len(values)))
            values[rows] = self._recording.read(rows)[:, channel]
        return ChannelSpectrogram(values, self._rate)
