"""The auditory spectrum of RASTA-PLP (Hermansky and Morgan, 1994)."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

_RASTA_NUMERATOR = (0.2, 0.1, 0.0, -0.1, -0.2)
_RASTA_POLE = 0.94
_PRIMING = len(_RASTA_NUMERATOR) - 1
# Far below the noise of 16-bit sound; keeps the logarithm of digital silence finite.
_POWER_FLOOR = 1e-12
# 90 dB below full scale, about the hiss of a quiet recording, so digital silence is no outlier.
_LEVEL_FLOOR = 1e-9
# Per 10 dB. A change of that size in the shape of the spectrum moves a frame by about 0.2.
_LEVEL_WEIGHT = 0.05

_RastaState = tuple[Tensor, Tensor]  # the last four inputs, the last output


class AuditorySpectrum(nn.Module):
    """(loudness · RASTA(bark bands of |STFT|²))^compression, on 25 ms windows every 10 ms.

    The defaults tell held sounds apart best. The classic front end is
    `AuditorySpectrum(rasta=True, compression=0.33, unit_length=False)`.

    Args:
        sample_rate: Rate of the waveforms, in Hz.
        bands: Number of bands, evenly spaced in bark from 0 Hz to half the rate.
        rasta: Band-pass each band's logarithm over time. This removes a fixed channel, and with
            it any held sound. The first four frames only prime the filter.
        compression: The exponent that turns power into loudness.
        unit_length: Scale each frame to length 1, so that the volume does not matter.
        level: Add a last column, 0.05 · log10(1 + power / 1e-9), where power is the variance of the
            window's samples. It is 0 for silence and 0.45 at full scale.
        join_channels: Take (..., channels, samples) and average the channels' power, which cannot
            cancel as their samples can.

    >>> AuditorySpectrum()(torch.zeros(16000)).shape
    torch.Size([98, 40])
    """

    window: Tensor
    filters: Tensor
    loudness: Tensor

    def __init__(
        self,
        *,
        sample_rate: int = 16000,
        bands: int = 40,
        rasta: bool = False,
        compression: float = 0.1,
        unit_length: bool = True,
        level: bool = False,
        join_channels: bool = False,
    ) -> None:
        super().__init__()
        if sample_rate < 1000 or bands < 3 or not compression > 0:
            raise ValueError(
                "AuditorySpectrum needs sample_rate >= 1000, bands >= 3 and compression > 0, "
                f"got {sample_rate}, {bands} and {compression}."
            )
        self.sample_rate, self.bands, self.rasta = sample_rate, bands, rasta
        self.compression, self.unit_length = compression, unit_length
        self.level, self.join_channels = level, join_channels
        self.window_length, self.hop_length = round(0.025 * sample_rate), round(0.01 * sample_rate)
        self._fft_length = 1 << (self.window_length - 1).bit_length()

        hertz = torch.fft.rfftfreq(self._fft_length, 1 / sample_rate, dtype=torch.float64)
        bark = 6 * torch.asinh(hertz / 600)
        centres = torch.linspace(0, 1, bands, dtype=torch.float64) * bark[-1]
        offset = bark[:, None] - centres
        filters = 10 ** torch.minimum(offset + 0.5, -2.5 * (offset - 0.5)).clamp(max=0)
        squared = (600 * torch.sinh(centres / 6)) ** 2
        loudness = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
        window = torch.hann_window(self.window_length, dtype=torch.float64)
        for name, value in (("window", window), ("filters", filters), ("loudness", loudness)):
            self.register_buffer(name, value, persistent=False)

    @staticmethod
    def bands_for(sample_rate: int) -> int:
        """The number of bands that lie as close at this rate as 40 do at 16 kHz.

        >>> [AuditorySpectrum.bands_for(rate) for rate in (1000, 8000, 16000, 44100, 384000)]
        [10, 32, 40, 52, 78]
        """
        return 1 + round(39 * math.asinh(sample_rate / 1200) / math.asinh(16000 / 1200))

    @property
    def width(self) -> int:
        """The number of values in a frame."""
        return self.bands + self.level

    def settings(self) -> dict[str, Any]:
        """The arguments that rebuild this module."""
        names = ("sample_rate", "bands", "rasta", "compression", "unit_length")
        return {name: getattr(self, name) for name in (*names, "level", "join_channels")}

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.settings().items())

    def forward(self, waveform: Tensor) -> Tensor:
        """(..., samples) -> (..., T, width), one frame for each whole window."""
        return self._spectrum(waveform, None)[0]

    def stream(self, pieces: Iterable[Tensor]) -> Iterator[Tensor]:
        """The frames of a long sound that arrives in (..., samples) pieces of any lengths."""
        rest, state = None, None
        for piece in pieces:
            waveform = piece if rest is None else torch.cat([rest, piece], dim=-1)
            frames, state = self._spectrum(waveform, state)
            rest = waveform[..., frames.shape[-2] * self.hop_length :]
            yield frames

    def _spectrum(
        self, waveform: Tensor, state: _RastaState | None
    ) -> tuple[Tensor, _RastaState | None]:
        if waveform.ndim <= self.join_channels or not waveform.is_floating_point():
            shape = "(..., channels, samples)" if self.join_channels else "(..., samples)"
            raise ValueError(
                f"AuditorySpectrum needs floating-point samples of shape {shape}, got "
                f"{waveform.dtype} of shape {tuple(waveform.shape)}."
            )
        # Half precision cannot hold the power of quiet bands.
        waveform = waveform.to(torch.promote_types(waveform.dtype, torch.float32))
        channels = waveform if self.join_channels else waveform[..., None, :]
        if waveform.shape[-1] < self.window_length:
            return waveform.new_zeros(*channels.shape[:-2], 0, self.width), state
        with torch.autocast(waveform.device.type, enabled=False):
            windows = channels.unfold(-1, self.window_length, self.hop_length)
            frames, state = self._bands(windows, state)
            if self.level:
                frames = torch.cat([frames, self._level(windows)], dim=-1)
        return frames, state

    def _level(self, windows: Tensor) -> Tensor:
        """(..., channels, T, window) -> (..., T, 1). A microphone's offset does not count."""
        weights = self.window.to(windows.dtype).square()[:, None]
        weights = weights / weights.sum()
        power = ((windows - windows @ weights).square() @ weights).mean(-3)
        return _LEVEL_WEIGHT * torch.log10(1 + power / _LEVEL_FLOOR)

    def _bands(
        self, windows: Tensor, state: _RastaState | None
    ) -> tuple[Tensor, _RastaState | None]:
        """(..., channels, T, window) -> (..., T, bands)."""
        transform = torch.fft.rfft(windows * self.window.to(windows.dtype), self._fft_length)
        power = (transform.real.square() + transform.imag.square()).mean(-3)
        bands = (power @ self.filters.to(power.dtype)).mT + _POWER_FLOOR
        if self.rasta:
            filtered, state = _rasta(bands.log(), state)
            bands = filtered.exp()
        # The outer bands hang over the ends of the spectrum, so they copy their neighbours.
        inner = (bands.mT * self.loudness.to(bands.dtype))[..., 1:-1] ** self.compression
        frames = torch.cat([inner[..., :1], inner, inner[..., -1:]], dim=-1)
        return (nn.functional.normalize(frames, dim=-1) if self.unit_length else frames), state


def _rasta(logs: Tensor, state: _RastaState | None) -> tuple[Tensor, _RastaState]:
    """Filter (..., bands, T) along time, going on from `state`."""
    from torchaudio.functional import lfilter  # slow to import, and only RASTA needs it

    past, last = state or (logs[..., :0], torch.zeros_like(logs[..., :1]))
    joined = torch.cat([past, logs], dim=-1)
    slopes = torch.zeros_like(logs)
    if (primed := joined.shape[-1] - _PRIMING) > 0:
        taps = logs.new_tensor(_RASTA_NUMERATOR[::-1])
        slopes[..., -primed:] = joined.unfold(-1, len(taps), 1) @ taps
    # lfilter takes no initial state; a leading sample equal to the last output stands in for it.
    filtered = lfilter(
        torch.cat([last, slopes], dim=-1),
        logs.new_tensor([1.0, -_RASTA_POLE]),
        logs.new_tensor([1.0, 0.0]),
        clamp=False,
    )
    return filtered[..., 1:], (joined[..., -_PRIMING:], filtered[..., -1:])
