"""The auditory spectrum of RASTA-PLP (Hermansky and Morgan, 1994)."""

from collections.abc import Iterable, Iterator
from typing import Any

import torch
import torchaudio.functional as audio
from torch import Tensor, nn

_RASTA_NUMERATOR = (0.2, 0.1, 0.0, -0.1, -0.2)
_RASTA_POLE = 0.94
_PRIMING = len(_RASTA_NUMERATOR) - 1
# Far below the noise of 16-bit sound; keeps the logarithm of digital silence finite.
_POWER_FLOOR = 1e-12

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
    ) -> None:
        super().__init__()
        if sample_rate < 1000 or bands < 3 or not compression > 0:
            raise ValueError(
                "AuditorySpectrum needs sample_rate >= 1000, bands >= 3 and compression > 0, "
                f"got {sample_rate}, {bands} and {compression}."
            )
        self.sample_rate, self.bands, self.rasta = sample_rate, bands, rasta
        self.compression, self.unit_length = compression, unit_length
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

    def settings(self) -> dict[str, Any]:
        """The arguments that rebuild this module."""
        names = ("sample_rate", "bands", "rasta", "compression", "unit_length")
        return {name: getattr(self, name) for name in names}

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.settings().items())

    def forward(self, waveform: Tensor) -> Tensor:
        """(..., samples) -> (..., T, bands), one frame for each whole window."""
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
        if waveform.ndim == 0 or not waveform.is_floating_point():
            raise ValueError(
                "AuditorySpectrum needs floating-point samples of shape (..., samples), got "
                f"{waveform.dtype} of shape {tuple(waveform.shape)}."
            )
        # Half precision cannot hold the power of quiet bands.
        waveform = waveform.to(torch.promote_types(waveform.dtype, torch.float32))
        if waveform.shape[-1] < self.window_length:
            return waveform.new_zeros(*waveform.shape[:-1], 0, self.bands), state
        # The transform centres the window in the FFT; this padding starts it at sample 0.
        spare = self._fft_length - self.window_length
        power = audio.spectrogram(
            nn.functional.pad(waveform, (spare // 2, spare - spare // 2)),
            pad=0,
            window=self.window.to(waveform.dtype),
            n_fft=self._fft_length,
            hop_length=self.hop_length,
            win_length=self.window_length,
            power=2.0,
            normalized=False,
            center=False,
        )
        bands = self.filters.to(power.dtype).T @ power + _POWER_FLOOR
        if self.rasta:
            filtered, state = _rasta(bands.log(), state)
            bands = filtered.exp()
        # The outer bands hang over the ends of the spectrum, so they copy their neighbours.
        inner = (bands.mT * self.loudness.to(bands.dtype))[..., 1:-1] ** self.compression
        frames = torch.cat([inner[..., :1], inner, inner[..., -1:]], dim=-1)
        return (nn.functional.normalize(frames, dim=-1) if self.unit_length else frames), state


def _rasta(logs: Tensor, state: _RastaState | None) -> tuple[Tensor, _RastaState]:
    """Filter (..., bands, T) along time, going on from `state`."""
    past, last = state or (logs[..., :0], torch.zeros_like(logs[..., :1]))
    joined = torch.cat([past, logs], dim=-1)
    slopes = torch.zeros_like(logs)
    if (primed := joined.shape[-1] - _PRIMING) > 0:
        taps = logs.new_tensor(_RASTA_NUMERATOR[::-1])
        slopes[..., -primed:] = joined.unfold(-1, len(taps), 1) @ taps
    # lfilter takes no initial state; a leading sample equal to the last output stands in for it.
    filtered = audio.lfilter(
        torch.cat([last, slopes], dim=-1),
        logs.new_tensor([1.0, -_RASTA_POLE]),
        logs.new_tensor([1.0, 0.0]),
        clamp=False,
    )
    return filtered[..., 1:], (joined[..., -_PRIMING:], filtered[..., -1:])
