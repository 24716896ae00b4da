"""Read a sound file as auditory spectra, 100 frames a second."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from trg_torch.features.audio import AuditorySpectrum
from trg_torch.readers.limits import BLOCK_VALUES
from trg_torch.readers.media import samples
from trg_torch.readers.names import counted
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Layout, Recording, Stated, require_family, unlabelled
from trg_torch.readers.storage import DiskArray

_MIN_STORED_RATE, _MIN_RATE, _MAX_RATE = 100, 1000, 768_000
# What a layout means by the keys that it lacks.
_FIRST_FRONT_END = {
    "sample_rate": 16000,
    "bands": 40,
    "rasta": False,
    "compression": 0.1,
    "unit_length": True,
    "level": False,
    "channels": "mix",
}


def read_audio(path: Path, options: ReadOptions, layout: Layout | None) -> Recording:
    require_family("audio", layout, path)
    try:
        with samples.with_libsndfile(path, BLOCK_VALUES) as sound:
            return _analyse(path, sound, options, layout, [])
    except samples.NeedsFFmpegError:
        notes: list[str] = []
    with samples.with_ffmpeg(path, BLOCK_VALUES, notes) as sound:
        return _analyse(path, sound, options, layout, notes)


def _front_end(rate: int, options: ReadOptions, layout: Layout | None) -> Layout:
    """The training front end if there is one, else one fitted to a sound of this rate."""
    if layout is not None:
        return {name: layout.get(name, value) for name, value in _FIRST_FRONT_END.items()}
    if options.channels not in (None, "power", "mix"):
        raise ValueError(f"--channels takes power or mix, not {options.channels!r}.")
    # At a multiple of 100 Hz, a step of 10 ms is a whole number of samples.
    target = max(rate // 100 * 100, _MIN_RATE)
    if options.sample_rate is not None:
        target = options.sample_rate
    if not _MIN_RATE <= target <= _MAX_RATE:
        raise ValueError(f"--sample-rate takes {_MIN_RATE} to {_MAX_RATE} Hz, not {target}.")
    return _FIRST_FRONT_END | {
        "sample_rate": target,
        "bands": AuditorySpectrum.bands_for(target),
        "rasta": bool(options.rasta),
        "level": (options.sample_rate, options.channels) != (16000, "mix"),
        "channels": options.channels or "power",
    }


def _analyse(
    path: Path,
    sound: samples.DecodedSound,
    options: ReadOptions,
    layout: Layout | None,
    notes: list[str],
) -> Recording:
    if not _MIN_STORED_RATE <= sound.rate <= _MAX_RATE:
        raise ValueError(
            f"{path} has {sound.rate:,} samples a second; resample it to between "
            f"{_MIN_STORED_RATE} and {_MAX_RATE:,}, or save a slow signal as a table."
        )
    front_end = _front_end(sound.rate, options, layout)
    settings = {name: value for name, value in front_end.items() if name != "channels"}
    with torch.device("cpu"):
        spectrum = AuditorySpectrum(**settings, join_channels=True)
    stated = Stated(duration=0.0, sample_rate=sound.rate)
    pieces = _checked(path, sound, spectrum.sample_rate, stated)
    if front_end["channels"] == "mix":
        pieces = (piece.mean(axis=0, keepdims=True) for piece in pieces)
    pieces = samples.resample(pieces, sound.rate, spectrum.sample_rate)
    frames = DiskArray.empty(np.float32, (spectrum.width,))
    for block in spectrum.stream(torch.from_numpy(np.ascontiguousarray(p)) for p in pieces):
        frames.append(block.numpy())
    if not len(frames):
        raise ValueError(f"{path} is shorter than one 25 ms frame. Give a longer recording.")

    # The window's nominal middle, so that times are the same at every rate.
    centres = np.arange(len(frames)) * spectrum.hop_length + spectrum.sample_rate / 80
    seconds = centres / spectrum.sample_rate
    return Recording(
        "audio",
        frames.__getitem__,
        unlabelled(len(frames)),
        {**front_end, "width": spectrum.width},
        times=seconds,
        time_name="seconds",
        notes=notes + _remarks(path, sound, spectrum, trained=layout is not None),
        seconds=seconds,
        stated=[stated],
    )


def _checked(
    path: Path, sound: samples.DecodedSound, target: int, stated: Stated
) -> Iterator[np.ndarray]:
    """The sound's blocks, cut so that they stay small once brought to the target rate."""
    done = 0
    for block in sound.blocks:
        if not (finite := np.isfinite(block).all(axis=0)).all():
            seconds = (done + np.argmin(finite)) / sound.rate
            raise ValueError(f"{path} has NaN or Inf samples at {seconds:.3f} s. Cut them out.")
        stated.duration = (done := done + block.shape[1]) / sound.rate
        yield from np.array_split(block, max(1, target // sound.rate), axis=1)


def _remarks(
    path: Path, sound: samples.DecodedSound, spectrum: AuditorySpectrum, *, trained: bool
) -> list[str]:
    top, file_top = spectrum.sample_rate // 2, sound.rate // 2
    notes = []
    if not trained:
        notes.append(
            f"Sound of {sound.rate:,} Hz in {counted(sound.channels, 'channel')} is read as "
            f"{spectrum.bands} bands up to {top:,} Hz{' and its level' * spectrum.level}."
        )
    if file_top > 1.1 * top:
        notes.append(f"{path.name}: sound between {top:,} and {file_top:,} Hz is left out.")
    elif trained and file_top < 0.9 * top:
        notes.append(
            f"{path.name} has no sound above {file_top:,} Hz, but the model listens up to {top:,} "
            f"Hz and may mistake it. Train with --sample-rate {max(sound.rate, _MIN_RATE)}."
        )
    return notes
