"""Choose how a recording is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from trg_torch.page.display.clock import Clock
from trg_torch.page.display.pictures import Pictures
from trg_torch.page.display.signals import MOST_TRACES, HeatMap, Traces
from trg_torch.readers.labels.recordings import short_names
from trg_torch.readers.recording import Recording

if TYPE_CHECKING:
    from trg_torch.page.display.sound import Sound


class Screen:
    """All that is shown of a recording and that no answer changes. It reads the whole, once."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self.clock = recording, Clock(recording)
        self.sound: Sound | None = None
        self.signal: Traces | HeatMap | Pictures
        if recording.kind == "audio":
            from trg_torch.page.display import sound  # loads libsndfile

            self.sound = sound.Sound(recording)
            self.signal = self.sound.spectrogram()
        elif "frame_size" in recording.layout:
            self.signal = Pictures(recording)
        elif recording.read(slice(1)).size <= MOST_TRACES:
            self.signal = Traces(recording)
        else:
            self.signal = HeatMap.of_columns(recording)

    def __len__(self) -> int:
        return len(self._recording)

    def describe(self) -> dict[str, Any]:
        recording = self._recording
        names = short_names([path for path, _ in recording.parts]) if recording.parts else []
        firsts = [first for _, first in recording.parts]
        return {
            "length": len(recording),
            "rate": self.clock.rate,
            "clock": self.clock.name,
            "parts": list(zip(firsts, names, strict=True)),
            "breaks": [int(position) for position in recording.breaks],
            "notes": recording.notes,
            "signal": self.signal.describe(),
            "sound": self.sound is not None,
        }

    def view(self, start: int, end: int, columns: int, ticks: int) -> dict[str, Any]:
        signal = self.signal
        return {
            "ticks": self.clock.ticks(start, end, ticks),
            "signal": None if isinstance(signal, Pictures) else signal.view(start, end, columns),
        }
