"""The pictures of a video or a folder, large enough for a person to judge."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from trg_torch.readers.media.container import open_container
from trg_torch.readers.recording import Recording
from trg_torch.readers.storage import DiskArray

# From a frame's number within its file and the height needed, if known. None if there is none.
Original = Callable[[int, int | None], Image.Image | None]

_LONGER_SIDE, _LEAST_SIDE = 640, 96
_PIXELS_KEPT = 2e10  # of all videos together, which is about 2 GB as JPEG
_PLAIN_FORMATS = ("JPEG", "PNG", "WEBP", "BMP", "TIFF")


def originals_of(recording: Recording) -> dict[int, Original]:
    """By the index of each part that has any."""
    borders = [*(first for _, first in recording.parts), len(recording)]
    side = int(np.clip((_PIXELS_KEPT / len(recording)) ** 0.5, _LEAST_SIDE, _LONGER_SIDE))
    store = DiskArray.empty(np.uint8, ())
    originals: dict[int, Original] = {}
    for part, (path, first) in enumerate(recording.parts):
        if recording.kind == "images" and path.is_dir() and recording.times is not None:
            names = recording.times[first : borders[part + 1]]
            originals[part] = partial(_from_folder, path, names)
        elif recording.kind == "video":
            offsets = [len(store)]
            with suppress(ValueError):
                for jpeg in _as_jpegs(path, side):
                    store.append(np.frombuffer(jpeg, np.uint8))
                    offsets.append(len(store))
            # With another count, a label could fall on a frame other than the one shown.
            if len(offsets) - 1 == borders[part + 1] - first:
                stored = partial(_from_store, store, offsets)
                turn = _turn_as_read(stored, recording, range(first, borders[part + 1]))
                originals[part] = partial(stored, turn=turn)
    return originals


def _as_jpegs(path: Path, side: int) -> Iterator[bytes]:
    with open_container(path, "video") as container:
        from av import InvalidDataError

        tracks = [track for track in container.streams.video if track.codec_context is not None]
        track = max(
            tracks,
            key=lambda candidate: (candidate.frames != 1, candidate.width * candidate.height),
        )
        shown = np.array([track.width * float(track.sample_aspect_ratio or 1), track.height])
        width, height = np.rint(shown * min(1, side / shown.max())).clip(1).astype(int).tolist()
        for packet in container.demux(track):
            with suppress(InvalidDataError):
                for frame in packet.decode():
                    file = io.BytesIO()
                    frame.to_image(width=width, height=height).save(file, "JPEG", quality=80)
                    yield file.getvalue()


def _turn_as_read(
    stored: Callable[[int, int], Image.Image], recording: Recording, positions: range
) -> Image.Transpose | None:
    """Phones store frames sideways or mirrored. This turn makes them most like the reader's."""
    errors = dict.fromkeys([None, *Image.Transpose], 0.0)
    for number in range(0, len(positions), -(-len(positions) // 8)):
        read = recording.read(slice(positions[number], positions[number] + 1))[0]
        picture = stored(number, read.shape[-2]).convert("RGB" if read.ndim == 3 else "L")
        for turn in errors:
            turned = picture if turn is None else picture.transpose(turn)
            planes = np.asarray(turned.resize(read.shape[:-3:-1], Image.Resampling.BILINEAR))
            planes = np.moveaxis(planes, -1, 0) if read.ndim == 3 else planes
            errors[turn] += np.abs(planes / 255 - read).mean()
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < 0.8 * errors[None] else None


def _from_store(
    store: DiskArray,
    offsets: list[int],
    number: int,
    height: int | None,
    turn: Image.Transpose | None = None,
) -> Image.Image:
    picture = Image.open(io.BytesIO(store[offsets[number] : offsets[number + 1]].tobytes()))
    picture.draft(None, (1, height or picture.height))
    return picture if turn is None else picture.transpose(turn)


def _from_folder(
    folder: Path, names: np.ndarray, number: int, height: int | None
) -> Image.Image | None:
    """Pages of stacks, whose names are no files, and deep pictures are left to the reader."""
    with (
        suppress(OSError, ValueError, SyntaxError),
        (folder / str(names[number])).open("rb") as file,
    ):
        picture = Image.open(file, formats=_PLAIN_FORMATS)
        if picture.mode in ("L", "P", "RGB") and not picture.has_transparency_data:
            picture.draft(None, (height or _LONGER_SIDE,) * 2)
            upright = ImageOps.exif_transpose(picture).convert("RGB")
            upright.thumbnail((_LONGER_SIDE, _LONGER_SIDE))
            return upright
    return None
