"""Decode a sound to its very end, block by block, and change its rate."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from trg_torch.readers.media.container import open_container

# What may follow the last sample of an MP3 or Ogg file: a short tag, and the encoder's padding.
_TAG_BYTES, _PADDING_SECONDS = 512, 0.1


@dataclass
class DecodedSound:
    rate: int
    channels: int
    blocks: Iterator[np.ndarray]  # (channels, samples) in float64


class NeedsFFmpegError(Exception):
    """libsndfile cannot decode the file, or not all of it."""


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Else soundfile seeks after each read, which restarts the decoders of MP3 and Opus."""
        return False


@contextmanager
def with_libsndfile(path: Path, block_values: int) -> Iterator[DecodedSound]:
    def blocks() -> Iterator[np.ndarray]:
        count, step = 0, max(1, block_values // sound.channels)
        # Asked for more than it expects, it would decode the rest and drop it.
        while len(block := sound.read(min(step, sound.frames - count), always_2d=True)):
            count += len(block)
            yield block.T
        # It stops at its estimate of an MP3's length, at the end of the first of joined files,
        # and at once if a recorder never filled in the header.
        used = os.lseek(file.fileno(), 0, os.SEEK_CUR)
        padding = used * _PADDING_SECONDS * sound.samplerate / count if count else 0
        unread = path.stat().st_size - used - _TAG_BYTES - padding
        if unread > 0 and (not count or sound.format in ("MP3", "OGG")):
            raise NeedsFFmpegError

    try:
        with path.open("rb", buffering=0) as file, _ForwardFile(os.dup(file.fileno())) as sound:
            yield DecodedSound(sound.samplerate, sound.channels, blocks())
    except soundfile.LibsndfileError:
        raise NeedsFFmpegError from None


@contextmanager
def with_ffmpeg(path: Path, block_values: int, notes: list[str]) -> Iterator[DecodedSound]:
    with open_container(path, "sound") as container:
        stream = next(iter(container.streams.audio), None)
        if stream is None or stream.codec_context is None or not stream.rate:
            raise ValueError(f"{path} has no sound that can be decoded. Save it as WAV or FLAC.")
        if len(container.streams.audio) > 1:
            notes.append(f"{path.name} has several sound tracks; the first is read.")
        pieces = _decode(path, container, stream, notes)
        yield DecodedSound(stream.rate, len(stream.layout.channels), _gather(pieces, block_values))


def _decode(path: Path, container: Any, stream: Any, notes: list[str]) -> Iterator[np.ndarray]:
    import av

    rate, layout, channels = stream.rate, stream.layout, len(stream.layout.channels)
    converter, converting, damaged = None, None, 0
    for packet in container.demux(stream):
        try:
            frames = packet.decode()
        except av.InvalidDataError:
            damaged += 1
            # Silence takes its place, so that later labels keep their times.
            seconds = min(float((packet.duration or 0) * stream.time_base), 1.0)
            yield np.zeros((channels, round(seconds * rate)))
            continue
        for frame in frames:
            # Joined files may change their rate or their channels midway.
            if converting != (kind := (frame.format.name, frame.layout.name, frame.rate)):
                converter, converting = av.AudioResampler("dbl", layout, rate), kind
            assert converter is not None
            frame.pts = None
            for converted in converter.resample(frame):
                yield converted.to_ndarray().reshape(-1, channels).T
    if damaged:
        notes.append(f"{path.name}: {damaged:,} damaged packet(s) are read as silence.")


def _gather(pieces: Iterable[np.ndarray], block_values: int) -> Iterator[np.ndarray]:
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        if (size := size + piece.size) >= block_values:
            yield np.concatenate(held, axis=1)
            held, size = [], 0
    if held:
        yield np.concatenate(held, axis=1)


def resample(pieces: Iterable[np.ndarray], rate: int, target: int) -> Iterator[np.ndarray]:
    """What `resample_poly` gives for the whole sound (channels, samples), without holding it."""
    if rate == target:
        yield from pieces
        return
    from scipy.signal import resample_poly  # slow to import, and most sounds keep their rate

    up, down = target // math.gcd(rate, target), rate // math.gcd(rate, target)
    # Cuts fall on multiples of `down`, where both grids meet, and overlap by the filter's reach.
    margin = down * math.ceil((10 * max(up, down) / up + 1) / down)
    held, skip = None, margin * up // down
    for piece in pieces:
        held = np.hstack([np.zeros((len(piece), margin)) if held is None else held, piece])
        ready = (held.shape[1] - 2 * margin) // down * down
        if ready > 0:
            yield resample_poly(held, up, down, axis=1)[:, skip : skip + ready * up // down]
            held = held[:, ready:]
    if held is not None:
        yield resample_poly(held, up, down, axis=1)[:, skip:]
