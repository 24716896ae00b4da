"""A recording's pictures, large enough for a person to judge, side by side in one JPEG."""

from __future__ import annotations

import io
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from trg_torch.page.display.video import Decoders, Video
from trg_torch.readers.recording import Recording

Size = tuple[int, int]

_PLAIN_FORMATS = ("JPEG", "PNG", "WEBP", "BMP", "TIFF")
_MOST_DECODED = 256  # frames for one strip; a wider one makes do with key frames
_MOST_DIFFERENCE = 0.08  # from the frame that the learner has, in the mean
_CLIP_SECONDS = 10


class Pictures:
    """The learner's own frames are small, and are shown only where the originals cannot be."""

    def __init__(self, recording: Recording, decoders: Decoders) -> None:
        self._recording, self._firsts = recording, [first for _, first in recording.parts] or [0]
        self._ends, self._videos = [*self._firsts[1:], len(recording)], {}
        for part, (path, first) in enumerate(recording.parts):
            if recording.kind == "video" and recording.seconds is not None:
                with suppress(ValueError):
                    stamps = recording.elapsed(first, self._ends[part])
                    self._videos[part] = Video(path, decoders, stamps)
        if rate := recording.layout.get("given_rate"):  # a seek goes by the file's own clock
            for video in self._videos.values():
                video.stamps = np.asarray(video.stamps) * rate / video.rate
        self.has_sound = not rate and any(video.sound_codec for video in self._videos.values())
        # Microscopes and depth cameras use a small part of their 16 bits.
        positions = np.unique(np.linspace(0, len(recording) - 1, 32).astype(int)).tolist()
        top = max(float(recording.read(slice(at, at + 1)).max()) for at in positions)
        self._gain = 255 / top if 0 < top < 0.25 else 255
        first_picture = self._videos.get(0) or self._from_folder(0, None) or self._as_learnt(0)
        self._size = first_picture.width, first_picture.height

    def describe(self) -> dict[str, Any]:
        return {"kind": "pictures", "width": self._size[0], "height": self._size[1]}

    def strip(self, positions: range, height: int) -> bytes:
        """At most `height` pixels high."""
        size = tile_size(self._size, height, len(positions))
        originals: list[Image.Image | None] = []
        for part, group in groupby(positions, self._part_at):
            if part in self._videos:
                originals += self._from_video(part, list(group), positions.step, size)
            else:
                originals += [self._from_folder(position, max(size)) for position in group]
        pairs = zip(originals, positions, strict=True)
        return side_by_side([picture or self._as_learnt(at) for picture, at in pairs], size)

    def clip(self, start: int, end: int) -> tuple[bytes, int]:
        """A video's sound as a WAV file from frame `start`, and the frame where that ends."""
        if (video := self._videos.get(part := self._part_at(start))) is None:
            raise ValueError("This recording has no sound.")
        assert video.stamps is not None
        edges = np.append(video.stamps, video.stamps[-1] + 1 / video.rate)
        first = self._firsts[part]
        end = min(end, self._ends[part], start + max(1, round(_CLIP_SECONDS * video.rate)))
        return video.sound(edges[start - first], edges[end - first]), end

    def _part_at(self, position: int) -> int:
        return bisect_right(self._firsts, position) - 1

    def _from_video(
        self, part: int, positions: list[int], step: int, size: Size
    ) -> list[Image.Image | None]:
        video = self._videos[part]
        assert video.stamps is not None
        times = video.stamps[np.array(positions) - self._firsts[part]].tolist()
        if positions[-1] - positions[0] > _MOST_DECODED:
            reach = step / 2 / video.rate
            return [video.key_picture(time - reach, time + reach, size) for time in times]
        pictures = video.pictures(times, size)
        # Where stamps start anew, as in joined files, a seek may land on quite another frame.
        return [
            picture if picture and self._is_as_learnt(picture, position) else None
            for picture, position in zip(pictures, positions, strict=True)
        ]

    def _is_as_learnt(self, picture: Image.Image, position: int) -> bool:
        frame = self._recording.read(slice(position, position + 1))[0]
        small = picture.resize(frame.shape[:-3:-1], Image.Resampling.BOX)
        planes = np.asarray(small if frame.ndim == 3 else small.convert("L")) / 255
        planes = np.moveaxis(planes, -1, 0) if frame.ndim == 3 else planes
        return bool(np.abs(planes - frame).mean() < _MOST_DIFFERENCE)

    def _from_folder(self, position: int, side: int | None) -> Image.Image | None:
        """Pages of stacks, whose names are no files, and deep pictures are left to the reader."""
        recording = self._recording
        if recording.kind != "images" or recording.times is None or not recording.parts:
            return None
        path = Path(recording.parts[self._part_at(position)][0], str(recording.times[position]))
        with suppress(OSError, ValueError, SyntaxError), path.open("rb") as file:
            picture = Image.open(file, formats=_PLAIN_FORMATS)
            if picture.mode in ("L", "P", "RGB") and not picture.has_transparency_data:
                picture.draft(None, (side, side) if side else None)
                return ImageOps.exif_transpose(picture).convert("RGB")
        return None

    def _as_learnt(self, position: int) -> Image.Image:
        frame = self._recording.read(slice(position, position + 1))[0]
        planes = np.rint(frame * self._gain).clip(0, 255).astype(np.uint8)
        return Image.fromarray(np.moveaxis(planes, 0, -1) if planes.ndim == 3 else planes)


def tile_size(whole: Size, height: int, count: int) -> Size:
    height = min(height, whole[1])
    width = max(1, round(whole[0] * height / whole[1]))
    if width * count > min(65_000, 2**25 // height):
        raise ValueError("So many pictures do not fit in one strip. Ask for fewer.")
    return width, height


def side_by_side(pictures: Sequence[Image.Image | None], size: Size) -> bytes:
    """A JPEG, which is black where there is no picture."""
    strip = Image.new("RGB", (size[0] * len(pictures), size[1]))
    for place, picture in enumerate(pictures):
        if picture is not None:
            strip.paste(picture.resize(size, Image.Resampling.BILINEAR), (place * size[0], 0))
    file = io.BytesIO()
    strip.save(file, "JPEG", quality=90)
    return file.getvalue()
