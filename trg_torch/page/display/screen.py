"""Choose how a recording is shown."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from trg_torch.page.display.clock import Clock
from trg_torch.page.display.pictures import Pictures
from trg_torch.page.display.pose import Pose, points_in
from trg_torch.page.display.traces import Channels, Traces
from trg_torch.page.display.video import Decoders, Video
from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.recording import Recording

if TYPE_CHECKING:
    from trg_torch.page.display.sound import Sound

_KNOTS = 4096
_POSES_A_SECOND, _PICTURES_A_SECOND = 30, 8  # at which they play without a clock


class Screen:
    """All that is shown of a recording and that no answer changes. It reads the whole, once.

    Args:
        videos: To show beside it, one for each of its files.
    """

    def __init__(
        self, recording: Recording, videos: Sequence[Video] = (), decoders: Decoders | None = None
    ) -> None:
        self._recording, self.clock, self.videos = recording, Clock(recording), videos
        self._firsts = [first for _, first in recording.parts] or [0]
        self.sound: Sound | Pictures | None = None
        self.pose: Pose | None = None
        self.signal: Traces | Sound | Pictures
        if recording.kind == "audio":
            from trg_torch.page.display import sound  # loads libsndfile

            self.signal = self.sound = sound.Sound(recording)
        elif "frame_size" in recording.layout:
            self.signal = Pictures(recording, decoders or Decoders())
            self.sound = self.signal if self.signal.has_sound else None
        else:
            self.signal = Traces(channels := Channels(recording))
            if points := points_in(channels.names):
                self.pose = Pose(channels, points)

    def __len__(self) -> int:
        return len(self._recording)

    def describe(self) -> dict[str, Any]:
        recording = self._recording
        names = short_names([path for path, _ in recording.parts]) if recording.parts else []
        return {
            "length": len(recording),
            "rate": self.clock.rate,
            "clock": self.clock.name,
            "parts": list(zip(self._firsts, names, strict=False)),
            "breaks": [int(position) for position in recording.breaks],
            "notes": recording.notes,
            "signal": self.signal.describe(),
            "sound": self.sound is not None,
            "pose": self.pose and self.pose.describe(),
            "videos": [
                {"name": video.path.name, "width": video.width, "height": video.height}
                | {"rate": video.rate, "seconds": video.seconds, "sound": video.sound_codec}
                for video in self.videos
            ],
        }

    def view(
        self,
        start: int,
        end: int,
        columns: int,
        ticks: int,
        traces: Sequence[int] = (),
        spectra: Sequence[int] = (),
    ) -> dict[str, Any]:
        signal = None
        if isinstance(self.signal, Traces):
            signal = self.signal.view(start, end, columns, list(traces), list(spectra))
        elif not isinstance(self.signal, Pictures):
            signal = self.signal.view(start, end, columns)
        return {"ticks": self.clock.ticks(start, end, ticks), "signal": signal}

    def times(self, start: int, end: int) -> dict[str, Any]:
        """When frames begin, in seconds from their file's start, up to `end` or the next break.

        Without a clock, a frame is one of the video's.
        """
        recording, part = self._recording, bisect_right(self._firsts, start) - 1
        bounds = [*recording.breaks, len(recording)]
        end = min(end, bounds[bisect_right(bounds, start)])
        first, stop = [*self._firsts, len(recording)][part : part + 2]
        positions = np.unique(np.linspace(start, end - 1, _KNOTS).round().astype(np.int64))
        numbers = recording.stated[part].frame_numbers if part < len(recording.stated) else None
        if rate := self._counting_rate(part):
            period = 1 / rate
            seconds = (positions - first if numbers is None else numbers[positions - first]) / rate
        else:
            assert recording.seconds is not None
            assert self.clock.rate
            period, ends = 1 / self.clock.rate, recording.seconds[[first, stop - 1]]
            # A sound's frames are timed at their middles. A log may have its newest row first.
            origin = period / 2 if recording.kind == "audio" else ends.min()
            if numbers is not None and "given_rate" in recording.layout:
                origin = 0  # tracks may begin late in their video
            seconds = recording.seconds[positions] - origin
        knots = {"positions": positions.tolist(), "seconds": seconds.round(6).tolist()}
        return {"part": part, "end": int(end), "period": period} | knots

    def _counting_rate(self, part: int) -> float | None:
        """The frames a second, if they are counted and not timed by the recording's clock."""
        own, filmed = self.clock.rate, self.videos[part].rate if self.videos else None
        if not own:
            return filmed or (_POSES_A_SECOND if self.pose else _PICTURES_A_SECOND)
        # Tracks at a --rate of 30 would drift from their video of 29.97.
        rounded = self.pose and "given_rate" in self._recording.layout
        return filmed if rounded and filmed and abs(own / filmed - 1) < 0.01 else None
