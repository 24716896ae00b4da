"""Read a sound file as auditory spectra, 100 frames a second."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import torch
from scipy.signal import resample_poly

from trg_torch.features.audio import AuditorySpectrum
from trg_torch.readers.limits import BLOCK_VALUES
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray

_MAX_RATE = 768_000


def read_audio(path: Path, options: ReadOptions, layout: Layout | None) -> Recording:
    require_family("audio", layout, path)
    settings = AuditorySpectrum(rasta=bool(options.rasta)).settings()
    settings = {name: (layout or {}).get(name, value) for name, value in settings.items()}
    with torch.device("cpu"):
        spectrum = AuditorySpectrum(**settings)
    frames = DiskArray.empty(np.float32, (spectrum.bands,))
    try:
        with soundfile.SoundFile(path) as sound:
            if not 1000 <= sound.samplerate <= _MAX_RATE:
                raise ValueError(
                    f"{path} has {sound.samplerate:,} samples a second; resample it to between "
                    f"1,000 and {_MAX_RATE:,}, or save a slow signal as a table."
                )
            pieces = _resample(_mono(sound, path), sound.samplerate, spectrum.sample_rate)
            for block in spectrum.stream(map(torch.from_numpy, pieces)):
                frames.append(block.numpy())
    except soundfile.LibsndfileError as error:
        raise ValueError(f"{path}: {error.error_string} Save the sound as WAV or FLAC.") from None
    if not len(frames):
        raise ValueError(f"{path} is shorter than one 25 ms frame. Give a longer recording.")
    centres = np.arange(len(frames)) * spectrum.hop_length + spectrum.window_length / 2
    return Recording(
        "audio",
        frames.__getitem__,
        unlabelled(len(frames)),
        {**settings, "width": spectrum.bands},
        times=centres / spectrum.sample_rate,
        time_name="seconds",
    )


def _mono(sound: soundfile.SoundFile, path: Path) -> Iterator[np.ndarray]:
    done = 0
    while len(block := sound.read(BLOCK_VALUES // sound.channels, always_2d=True)):
        samples = block.mean(axis=1)
        if not np.isfinite(samples).all():
            seconds = (done + np.argmin(np.isfinite(samples))) / sound.samplerate
            raise ValueError(f"{path} has NaN or Inf samples at {seconds:.3f} s. Cut them out.")
        done += len(samples)
        yield samples


def _resample(pieces: Iterable[np.ndarray], rate: int, target: int) -> Iterator[np.ndarray]:
    """What `resample_poly` gives for the whole sound, without holding it."""
    up, down = target // math.gcd(rate, target), rate // math.gcd(rate, target)
    # Cuts fall on multiples of `down`, where both grids meet, and overlap by the filter's reach.
    margin = down * math.ceil((10 * max(up, down) / up + 1) / down)
    held, skip = np.zeros(margin), margin * up // down
    for piece in pieces:
        held = np.concatenate([held, piece])
        ready = (len(held) - 2 * margin) // down * down
        if ready > 0:
            yield resample_poly(held, up, down)[skip : skip + ready * up // down]
            held = held[ready:]
    yield resample_poly(held, up, down)[skip:]
