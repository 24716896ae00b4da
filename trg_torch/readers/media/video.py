"""Read a video file with PyAV."""

from pathlib import Path
from typing import Any

import numpy as np

from trg_torch.readers.media.pictures import FrameFormat, check_source_size
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray


def read_video(path: Path, options: ReadOptions, layout: Layout | None) -> Recording:
    require_family("pictures", layout, path)
    try:
        import av
    except ImportError:
        raise ValueError(
            f"Reading {path} needs PyAV, the `video` extra: run `pip install av`."
        ) from None
    try:
        # A playlist under a video's name must not make FFmpeg open network addresses.
        with av.open(str(path.resolve()), options={"protocol_whitelist": "file"}) as container:
            if not container.streams.video:
                raise ValueError(f"{path} has no video. To use its sound, save it as WAV or FLAC.")
            return _decode(path, container, options, layout)
    except av.FFmpegError as error:
        raise ValueError(
            f"{path} cannot be decoded as video ({error.strerror}). It may be damaged or cut "
            "short; export it again."
        ) from None


def _decode(path: Path, container: Any, options: ReadOptions, layout: Layout | None) -> Recording:
    stream = container.streams.video[0]
    check_source_size(path, stream.height, stream.width)
    period = 1 / float(stream.average_rate or stream.guessed_rate or 25)
    notes: list[str] = []
    times: list[float] = []
    for frame in container.decode(stream):
        if not times:
            # Phones store frames sideways, with the turn that a player applies (old PyAV hides it).
            turns = round(getattr(frame, "rotation", 0) / 90)
            height, width = _turned(frame.height, frame.width, turns)
            stored = FrameFormat(height, width, not frame.format.name.startswith("gray"))
            chosen = FrameFormat.choose(path, stored, options, layout, notes)
            height, width = _turned(chosen.height, chosen.width, turns)
            frames = DiskArray.empty(np.uint8, chosen.shape)
        small = frame.reformat(width, height, "rgb24", interpolation="BILINEAR").to_ndarray()
        planes = np.rot90(small, turns).transpose(2, 0, 1) / 255
        frames.append(np.rint(255 * chosen.convert(planes))[None])
        time = frame.time
        if time is None or (times and time <= times[-1]):
            time = times[-1] + period if times else 0.0
        times.append(time)
    if not times:
        raise ValueError(f"{path} has no frames that can be decoded. Export it again.")
    if len(times) < 0.98 * stream.frames:
        notes.append(f"Only {len(times):,} of the {stream.frames:,} frames listed were decoded.")
    return Recording(
        "video",
        lambda rows: frames[rows] / np.float32(255),
        unlabelled(len(frames)),
        chosen.layout(),
        times=(np.array(times) - times[0]).round(6),
        time_name="seconds",
        notes=notes,
    )


def _turned(height: int, width: int, turns: int) -> tuple[int, int]:
    return (width, height) if turns % 2 else (height, width)
