"""A recording's pictures, side by side in one JPEG."""

from __future__ import annotations

import io
from bisect import bisect_right
from typing import Any

import numpy as np
from PIL import Image

from trg_torch.page.display.originals import originals_of
from trg_torch.readers.recording import Recording


class Pictures:
    """The learner's own frames are small, and are shown only where the originals cannot be."""

    def __init__(self, recording: Recording) -> None:
        self._read, self._firsts = recording.read, [first for _, first in recording.parts] or [0]
        self._originals = originals_of(recording)
        # Microscopes and depth cameras use a small part of their 16 bits.
        positions = np.unique(np.linspace(0, len(recording) - 1, 32).astype(int)).tolist()
        top = max(float(self._read(slice(at, at + 1)).max()) for at in positions)
        self._gain = 255 / top if 0 < top < 0.25 else 255
        self._width, self._height = self._picture(0, None).size

    def describe(self) -> dict[str, Any]:
        return {"kind": "pictures", "width": self._width, "height": self._height}

    def strip(self, positions: range, height: int) -> bytes:
        """At most `height` pixels high."""
        height = min(height, self._height)
        width = max(1, round(self._width * height / self._height))
        if width * len(positions) > min(65_000, 2**25 // height):
            raise ValueError("So many pictures do not fit in one strip. Ask for fewer.")
        strip = Image.new("RGB", (width * len(positions), height))
        for place, position in enumerate(positions):
            picture = self._picture(position, height)
            strip.paste(picture.resize((width, height), Image.Resampling.BOX), (place * width, 0))
        file = io.BytesIO()
        strip.save(file, "JPEG", quality=90)
        return file.getvalue()

    def _picture(self, position: int, height: int | None) -> Image.Image:
        part = bisect_right(self._firsts, position) - 1
        original = self._originals.get(part)
        if original and (picture := original(position - self._firsts[part], height)):
            return picture
        frame = self._read(slice(position, position + 1))[0]
        planes = np.rint(frame * self._gain).clip(0, 255).astype(np.uint8)
        return Image.fromarray(np.moveaxis(planes, 0, -1) if planes.ndim == 3 else planes)
