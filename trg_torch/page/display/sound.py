"""A recording's sound, decoded once: its spectrogram, and any stretch of it as WAV."""

from __future__ import annotations

import io
from bisect import bisect_right
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from trg_torch.page.display.pyramid import Pyramid, mean
from trg_torch.page.display.spectrogram import Shades, frequency_marks, pooled_bands
from trg_torch.readers.limits import BLOCK_VALUES
from trg_torch.readers.media import samples
from trg_torch.readers.recording import Recording
from trg_torch.readers.storage import DiskArray

_WINDOW_SECONDS, _HALF_HOP_SECONDS = 0.025, 0.005
_LINEAR_BELOW_HERTZ = 700
_PLAYABLE_RATES = 8000, 96_000  # those that every browser decodes
_CLIP_FRAMES = 3000
_MOST_GAIN = 30


class _Part(NamedTuple):
    first: int  # frame
    end: int
    rate: int
    samples: range  # in the store


class Sound:
    """The channels are mixed, and kept in a temporary file at two bytes a sample."""

    def __init__(self, recording: Recording) -> None:
        assert recording.seconds is not None
        self._seconds = recording.seconds
        self._store = DiskArray.empty(np.float16, ())
        self._firsts = [first for _, first in recording.parts]
        ends = [*self._firsts[1:], len(recording)]
        self._parts = [
            _Part(first, end, *self._decode(path))
            for (path, first), end in zip(recording.parts, ends, strict=True)
        ]
        self._top = min(recording.layout["sample_rate"], self._parts[0].rate) / 2
        self._pyramid = Pyramid(self._decibels, length := len(recording), mean)
        firsts = np.unique(np.linspace(0, max(0, length - 8), 256).astype(int)).tolist()
        self._shades = Shades(
            np.vstack([self._decibels(slice(first, min(first + 8, length))) for first in firsts])
        )

    def describe(self) -> dict[str, Any]:
        return {"kind": "sound", "marks": frequency_marks(self._top, _LINEAR_BELOW_HERTZ, "Hz")}

    def view(self, start: int, end: int, most: int) -> dict[str, Any]:
        return self._shades.packed(self._pyramid.columns(start, end, most))

    def clip(self, start: int, end: int) -> tuple[bytes, int]:
        """A WAV file from frame `start`, and the frame where it ends.

        That is `end`, unless another file begins or 30 seconds have passed before.
        """
        part = self._parts[bisect_right(self._firsts, start) - 1]
        end = min(end, part.end, start + _CLIP_FRAMES)
        first = round((self._seconds[start] - _HALF_HOP_SECONDS) * part.rate)
        stop = round((self._seconds[end - 1] + _HALF_HOP_SECONDS) * part.rate)
        sound, rate = self._read(part, first, stop), int(np.clip(part.rate, *_PLAYABLE_RATES))
        sound = np.hstack(list(samples.resample([sound[None]], part.rate, rate)))[0]
        file = io.BytesIO()
        gain = 0.8 / max(np.abs(sound).max(initial=0), 0.8 / _MOST_GAIN)
        soundfile.write(file, sound * gain, rate, "PCM_16", format="WAV")
        return file.getvalue(), end

    def _decode(self, path: Path) -> tuple[int, range]:
        try:
            with samples.with_libsndfile(path, BLOCK_VALUES) as sound:
                return self._keep(sound)
        except samples.NeedsFFmpegError:
            with samples.with_ffmpeg(path, BLOCK_VALUES, []) as sound:
                return self._keep(sound)

    def _keep(self, sound: samples.DecodedSound) -> tuple[int, range]:
        first = len(self._store)
        for block in sound.blocks:
            mix = block.mean(0)
            if mix.var() < 0.01 * block[0].var():  # channels in opposite phase cancel
                mix = block[0]
            self._store.append(mix.clip(-6e4, 6e4))
        return sound.rate, range(first, len(self._store))

    def _read(self, part: _Part, first: int, stop: int) -> np.ndarray:
        """With silence before and after the file."""
        kept = part.samples[max(first, 0) : max(stop, 0)]
        samples, lead = np.zeros(stop - first, np.float32), max(-first, 0)
        samples[lead : lead + len(kept)] = self._store[kept.start : kept.stop]
        return samples

    def _decibels(self, rows: slice) -> np.ndarray:
        low, high = (bisect_right(self._firsts, frame) for frame in (rows.start, rows.stop - 1))
        return np.vstack(
            [
                self._bands(part, self._seconds[max(rows.start, part.first) : stop])
                for part in self._parts[low - 1 : high]
                for stop in [min(rows.stop, part.end)]
            ]
        )

    def _bands(self, part: _Part, centres: np.ndarray) -> np.ndarray:
        width = max(8, round(_WINDOW_SECONDS * part.rate))
        starts = np.rint(centres * part.rate).astype(np.int64) - width // 2
        sound = self._read(part, starts[0], starts[-1] + width)
        taper = np.hanning(width).astype(np.float32) / width
        windows = sliding_window_view(sound, width)[starts - starts[0]] * taper
        size = fft.next_fast_len(max(width, 256), real=True)
        power = np.abs(fft.rfft(windows, size)) ** 2
        return pooled_bands(power, part.rate / size, self._top, _LINEAR_BELOW_HERTZ, floor=1e-14)
