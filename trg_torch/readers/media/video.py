"""Read a video file with PyAV."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from trg_torch.readers.media.container import open_container
from trg_torch.readers.media.images import read_stack
from trg_torch.readers.media.pictures import FrameFormat, Orientation, check_source_size
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray
from trg_torch.readers.suffixes import STACK_SUFFIXES

_ATTACHED_PICTURE = 0x400  # FFmpeg's disposition of cover art
_REORDERED_FRAMES = 32  # no codec moves a frame further from its place


def read_video(path: Path, options: ReadOptions, layout: Layout | None) -> Recording:
    """The file's pictures; its sound if it has no others than a cover, or the model is of sound."""
    if path.suffix.lower() in STACK_SUFFIXES:
        return read_stack(path, options, layout)
    with open_container(path, "video") as container:
        streams = [s for s in container.streams.video if not _is_cover(s)]
        wants_sound = not streams or (layout is not None and layout.get("kind") == "audio")
        if not (wants_sound and container.streams.audio):
            require_family("pictures", layout, path)
            if not streams:
                raise ValueError(f"{path} has neither video nor sound. Export it again.")
            return _decode(path, container, streams, options, layout)
    from trg_torch.readers.media.audio import read_audio  # loads libsndfile

    return read_audio(path, options, layout)


def _is_cover(stream: Any) -> bool:
    if not hasattr(stream, "disposition"):
        raise ValueError("Reading video needs PyAV 14.1 or later: run `pip install -U av`.")
    flags = getattr(stream.disposition, "value", stream.disposition)
    return bool(flags & _ATTACHED_PICTURE) or stream.codec_context is None


def largest_track(streams: list[Any]) -> Any:
    """Cameras add a small preview, and some programs store the cover as a track of one frame."""
    return max(streams, key=lambda s: (s.frames != 1, s.width * s.height))


def _decode(
    path: Path, container: Any, streams: list[Any], options: ReadOptions, layout: Layout | None
) -> Recording:
    stream = largest_track(streams)
    notes = [f"{path.name} has several video tracks; the largest is read."] * (len(streams) > 1)
    check_source_size(path, stream.height, stream.width)
    stamps: list[float] = []
    for frame in decoded_frames(path, container, stream, notes):
        if not stamps:
            orientation = orientation_of(frame)
            aspect = float(stream.sample_aspect_ratio or 1)
            shown = orientation.size(frame.height, max(1, round(frame.width * aspect)))
            stored = FrameFormat(*shown, not frame.format.name.startswith("gray"))
            chosen = FrameFormat.choose(path, stored, options, layout, notes)
            height, width = orientation.size(chosen.height, chosen.width)
            frames = DiskArray.empty(np.uint8, chosen.shape)
        small = frame.reformat(width, height, "rgb24", interpolation="BILINEAR").to_ndarray()
        planes = orientation.apply(small.transpose(2, 0, 1)) / 255
        frames.append(np.rint(255 * chosen.convert(planes))[None])
        stamps.append(np.nan if frame.time is None else frame.time)
    if not stamps:
        raise ValueError(f"{path} has no frames that can be decoded. Export it again.")
    if len(stamps) < 0.98 * stream.frames:
        notes.append(f"Only {len(stamps):,} of the {stream.frames:,} frames listed were decoded.")
    # A bare stream has no stamps, and only the codec knows its rate.
    rates = (stream.average_rate, stream.guessed_rate)[:: -1 if np.isnan(stamps).all() else 1]
    seconds = _seconds(np.array(stamps), 1 / float(rates[0] or rates[1] or 25))
    return Recording(
        "video",
        lambda rows: frames[rows] / np.float32(255),
        unlabelled(len(frames)),
        chosen.layout(),
        times=seconds,
        time_name="seconds",
        notes=notes,
        seconds=seconds,
    )


def decoded_frames(path: Path, container: Any, stream: Any, notes: list[str]) -> Iterator[Any]:
    import av

    damaged = 0
    for packet in container.demux(stream):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            damaged += 1
    if damaged:
        notes.append(f"{path.name}: {damaged:,} damaged frame(s) are left out.")


def orientation_of(frame: Any) -> Orientation:
    """Phones store frames sideways or mirrored, with the matrix that a player applies."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return Orientation()
    # Column x and row y are shown at column a·x + c·y and row b·x + d·y.
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    return Orientation(True, c < 0, b < 0) if abs(b) > abs(a) else Orientation(False, a < 0, d < 0)


def _seconds(stamps: np.ndarray, period: float) -> np.ndarray:
    """Rising times from 0 for frames in the order shown.

    AVI stamps its frames in the order stored, which B-frames make another, so the stamps are
    sorted. In joined files they start again, so each run is sorted alone.

    >>> _seconds(np.array([1, 4, 3, 2, 90, 0, np.nan]), 1.0).tolist()
    [0.0, 1.0, 2.0, 3.0, 89.0, 90.0, 91.0]
    """
    restarts = np.flatnonzero(np.diff(stamps) < -_REORDERED_FRAMES * period) + 1
    times: list[float] = []
    for run in np.split(stamps.copy(), restarts):
        known = ~np.isnan(run)
        run[known] = np.sort(run[known])
        origin = run[known][0] - np.argmax(known) * period if known.any() else 0.0
        for time in (run - origin + (times[-1] + period if times else 0)).tolist():
            in_order = bool(times) and time > times[-1]
            times.append(time if in_order else times[-1] + period if times else 0.0)
    return np.round(times, 6)
