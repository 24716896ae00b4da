"""Bring pictures from any source to one size, in grey or in colour."""

import math
from dataclasses import dataclass

import numpy as np
from PIL import Image

from trg_torch.readers.limits import MAX_SOURCE_PIXELS, check_width
from trg_torch.readers.options import EncoderOptions, ReadOptions
from trg_torch.readers.recording import Layout

_DEFAULT_LONGER_SIDE, _LONGER_SIDE_FOR_ENCODERS = 64, 144
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)[:, None, None]


@dataclass
class FrameFormat:
    height: int
    width: int
    colour: bool

    @classmethod
    def choose(
        cls,
        source: object,
        stored: "FrameFormat",
        options: ReadOptions,
        layout: Layout | None,
        notes: list[str],
    ) -> "FrameFormat":
        """The training format if there is one, else that of the options, else a small one."""
        check_source_size(source, stored.height, stored.width)
        size, colour = options.frame_size, options.colour
        if layout is not None:
            size, colour = layout["frame_size"], layout.get("colour", False)
        longer = max(stored.height, stored.width)
        if size is None and isinstance(options, EncoderOptions):
            small = [min(n, options.side or 0) for n in (stored.height, stored.width)]
            size = small if options.side else _LONGER_SIDE_FOR_ENCODERS
        sides = [min(longer, _DEFAULT_LONGER_SIDE)] if size is None else np.ravel(size).tolist()
        if len(sides) not in (1, 2) or min(sides) < 1:
            raise ValueError(f"--frame-size takes a longer side or [height,width], not {size}.")
        if len(sides) == 1:
            sides = [max(1, round(n * sides[0] / longer)) for n in (stored.height, stored.width)]
        chosen = cls(sides[0], sides[1], stored.colour if colour is None else colour)
        check_source_size("--frame-size", chosen.height, chosen.width)
        if not (isinstance(options, EncoderOptions) or (layout or {}).get("frame_size")):
            check_width(math.prod(chosen.shape), source, "lower --frame-size")
        if chosen != stored:
            notes.append(f"Frames of {stored} are read as {chosen}.")
        return chosen

    def __str__(self) -> str:
        return f"{self.width}×{self.height} {'colour' if self.colour else 'grey'}"

    @property
    def shape(self) -> tuple[int, ...]:
        return (3, self.height, self.width) if self.colour else (self.height, self.width)

    def layout(self) -> Layout:
        return {"frame_size": [self.height, self.width], "colour": self.colour}

    def convert(self, planes: np.ndarray) -> np.ndarray:
        """(1 or 3, H, W) in [0, 1] -> float32 of `shape`."""
        planes = planes.astype(np.float32, copy=False)
        if planes.shape[1:] != (self.height, self.width):
            size, method = (self.width, self.height), Image.Resampling.BILINEAR
            planes = np.stack([np.asarray(Image.fromarray(p).resize(size, method)) for p in planes])
        if len(planes) == 3 and not self.colour:
            planes = (_LUMA * planes).sum(axis=0, keepdims=True)
        return np.broadcast_to(planes if self.colour else planes[0], self.shape).clip(0, 1)


@dataclass
class Orientation:
    """What turns a stored picture upright: swapping its axes, then mirroring them."""

    transposed: bool = False
    left_right: bool = False
    top_bottom: bool = False

    @classmethod
    def from_exif(cls, code: object) -> "Orientation":
        return cls(code in (5, 6, 7, 8), code in (2, 3, 6, 7), code in (3, 4, 7, 8))

    def size(self, height: int, width: int) -> tuple[int, int]:
        return (width, height) if self.transposed else (height, width)

    def apply(self, planes: np.ndarray) -> np.ndarray:
        """Turn (channels, H, W)."""
        planes = planes.swapaxes(1, 2) if self.transposed else planes
        return planes[:, :: -1 if self.top_bottom else 1, :: -1 if self.left_right else 1]


def check_source_size(source: object, height: int, width: int) -> None:
    if height * width > MAX_SOURCE_PIXELS:
        raise ValueError(
            f"{source}: {width}×{height} pixels is over the limit of {MAX_SOURCE_PIXELS:,}. "
            "Shrink the pictures first."
        )
