"""Pictures and sound from anywhere in a video file, by seeking. Nothing is decoded beforehand."""

from __future__ import annotations

import io
import threading
import wave
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from trg_torch.readers.media.container import open_container
from trg_torch.readers.media.video import decoded_frames, largest_track, orientation_of

_DECODERS_KEPT = 3
_DECODED_AHEAD = 64  # frames, past which seeking is quicker
_SOUND_RATE, _SOUND_LEAD_SECONDS = 48_000, 0.5


class _Frame(NamedTuple):
    time: float
    decoded: Any


class Video:
    """Times are seconds from the first frame.

    Args:
        stamps: Each frame's time, if the reader has decoded them all. Frames are then counted from
            the last key frame, since AVI stamps them out of order.

    Attributes:
        width, height: As shown, upright and with square pixels.
    """

    def __init__(self, path: Path, decoders: Decoders, stamps: np.ndarray | None = None) -> None:
        self.path, self.stamps, self._decoders = path, stamps, decoders
        with open_container(path, "video") as container:
            track = _largest_track(container, path)
            first = next(decoded_frames(path, container, track, []), None)
            if first is None:
                raise ValueError(f"{path} has no frames that can be decoded. Export it again.")
            self.origin, self._orientation = first.time or 0.0, orientation_of(first)
            self.rate = float(track.average_rate or track.guessed_rate or 25)
            self.seconds = container.duration / 1e6 if container.duration else None
            sounds = [audio.codec_context for audio in container.streams.audio[:1]]
            self.sound_codec = next((codec.name for codec in sounds if codec), None)
            width = max(1, round(first.width * (track.sample_aspect_ratio or 1)))
        self.height, self.width = self._orientation.size(first.height, width)

    def pictures(self, times: list[float], size: tuple[int, int]) -> list[Image.Image | None]:
        """The frame that is showing at each of the rising `times`, or None if none is."""
        with self._decoders.borrowed(self, times[0]) as decoder:
            return [self._upright(decoder.frame_at(time), size) for time in times]

    def key_picture(self, start: float, end: float, size: tuple[int, int]) -> Image.Image | None:
        """A frame between the two times that needs no other decoded, if there is one."""
        with self._decoders.borrowed(self, end) as decoder:
            frame = decoder.seek(end)
            return self._upright(frame, size) if frame and start <= frame.time <= end else None

    def sound(self, start: float, end: float) -> bytes:
        """A WAV file in mono, with silence where the video has none."""
        samples = np.zeros(max(1, round((end - start) * _SOUND_RATE)), "<i2")
        for first, block in self._sound_blocks(start):
            if first >= len(samples):
                break
            kept = block[max(0, -first) : len(samples) - first]
            samples[max(0, first) :][: len(kept)] = kept
        file = io.BytesIO()
        with wave.open(file, "wb") as sound:
            sound.setparams((1, 2, _SOUND_RATE, len(samples), "NONE", ""))
            sound.writeframes(samples.tobytes())
        return file.getvalue()

    def _sound_blocks(self, start: float) -> Iterator[tuple[int, np.ndarray]]:
        """From a little before `start`, each with its place in samples after that."""
        with open_container(self.path, "video") as container:
            from av import AudioResampler

            container.seek(round(1e6 * (self.origin + max(0, start - _SOUND_LEAD_SECONDS))))
            resampler, place = AudioResampler("s16", "mono", _SOUND_RATE), None
            for track in container.streams.audio[:1]:
                for frame in decoded_frames(self.path, container, track, []):
                    if place is None:
                        place = round(((frame.time or 0) - self.origin - start) * _SOUND_RATE)
                    for block in resampler.resample(frame):
                        yield place, block.to_ndarray()[0]
                        place += block.samples

    def _upright(self, frame: _Frame | None, size: tuple[int, int]) -> Image.Image | None:
        if frame is None:
            return None
        height, width = self._orientation.size(size[1], size[0])
        planes = frame.decoded.reformat(width, height, "rgb24").to_ndarray().transpose(2, 0, 1)
        return Image.fromarray(self._orientation.apply(planes).transpose(1, 2, 0))


class Decoders:
    """A few open files, left where they last were, so that playing on needs no seek."""

    def __init__(self) -> None:
        self._idle: list[_Decoder] = []
        self._lock = threading.Lock()

    @contextmanager
    def borrowed(self, video: Video, time: float) -> Iterator[_Decoder]:
        with self._lock:
            own = [decoder for decoder in self._idle if decoder.video is video]
            # The one that was used last is left to whoever may be playing from it.
            fitting = [decoder for decoder in own if decoder.is_near(time)] or own[:-1]
            if fitting:
                self._idle.remove(fitting[0])
        decoder = fitting[0] if fitting else _Decoder(video)
        with ExitStack() as on_failure:
            on_failure.push(decoder.held)  # which also words FFmpeg's errors
            yield decoder
            on_failure.pop_all()
        with self._lock:
            self._idle.append(decoder)
            if len(self._idle) > _DECODERS_KEPT:
                self._idle.pop(0).held.close()

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().held.close()


class _Decoder:
    def __init__(self, video: Video) -> None:
        self.video, self.held = video, ExitStack()
        self._container = self.held.enter_context(open_container(video.path, "video"))
        self._track = _largest_track(self._container, video.path)
        self._frames: Iterator[_Frame] = iter(())
        self._shown: _Frame | None = None
        self._coming: _Frame | None = None

    def is_near(self, time: float) -> bool:
        shown = self._shown
        return shown is not None and 0 <= time - shown.time <= _DECODED_AHEAD / self.video.rate

    def frame_at(self, time: float) -> _Frame | None:
        if time < 0:
            return None
        if not self.is_near(time):
            self.seek(time)
        self._coming = self._coming or next(self._frames, None)
        while self._coming and self._coming.time <= time:
            self._shown, self._coming = self._coming, next(self._frames, None)
        over = self._shown and not self._coming and time > self._shown.time + 1 / self.video.rate
        return None if over else self._shown

    def seek(self, time: float) -> _Frame | None:
        """To the last key frame before `time`. Some containers land later, so it backs off."""
        from av import FFmpegError

        self._shown = self._coming = None
        self._frames, early = iter(()), 0.0
        with suppress(FFmpegError):  # a bare stream cannot be sought in
            while True:
                wanted = (self.video.origin + time - early) / self._track.time_base
                self._container.seek(max(0, int(wanted)), stream=self._track)
                self._frames = self._from_a_key_frame()
                key = next(self._frames, None)
                if key is not None and key.time <= time:
                    self._shown = key
                if self._shown or early > time:
                    break
                early = 2 * early + 0.5
        return self._shown

    def _from_a_key_frame(self) -> Iterator[_Frame]:
        stamps, number = self.video.stamps, None
        for frame in decoded_frames(self.video.path, self._container, self._track, []):
            if frame.time is None or (number is None and not frame.key_frame):
                continue
            time = frame.time - self.video.origin
            if number is None:
                half = 0.5 / self.video.rate
                number = 0 if stamps is None else int(np.searchsorted(stamps, time - half))
            if stamps is not None and number >= len(stamps):
                return
            yield _Frame(time if stamps is None else float(stamps[number]), frame)
            number += 1


def _largest_track(container: Any, path: Path) -> Any:
    tracks = [track for track in container.streams.video if track.codec_context is not None]
    if not tracks:
        raise ValueError(f"{path} has no pictures. Give a video file.")
    return largest_track(tracks)
