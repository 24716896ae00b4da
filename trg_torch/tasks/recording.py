"""A user's own recordings as a task."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trg_torch.features.encoding import FeatureState, encode_to_host, has_state
from trg_torch.features.windows import MAX_WINDOW
from trg_torch.readers import EncoderOptions, ReadOptions, open_recording
from trg_torch.readers.options import as_list
from trg_torch.readers.recording import LEARNS
from trg_torch.tasks.events import BACKGROUND, add_background, marks_events, notes_on_gaps
from trg_torch.tasks.options import LENGTHS, DataOptions, chosen, require_clock_for_lengths
from trg_torch.tasks.pictures import choose_features
from trg_torch.tasks.saved_model import as_in_training, open_model
from trg_torch.tasks.task import Task
from trg_torch.tasks.window_flag import AUTO, NONE, window_in_frames


class RecordingTask(Task):
    """Its labels are those of the files, and nothing is held out.

    Attributes:
        window: As `Segmenter` takes it; None for single frames.
        earlier: The model that is taught further.
        conventions, checked_until: As `Segmenter` takes them.
    """

    def __init__(
        self, options: DataOptions, reading: ReadOptions, layout: dict[str, Any] | None = None
    ) -> None:
        super().__init__(options)
        self.earlier, is_new = None, layout is None and options.checkpoint is None
        if options.checkpoint is not None:
            self.earlier, run = open_model(options.checkpoint, options.encoder)
            _ = self.earlier.memory  # fails before the long wait
            trained, reading = as_in_training(self.earlier, run, reading)
            layout = layout or trained | {LEARNS: True}
        opened = reading
        if options.encoder is not None and layout is None:
            from trg_torch.features.encoder import trained_size

            opened = EncoderOptions(**vars(reading), side=trained_size(options.encoder))
        self.recording = recording = open_recording(as_list(options.data), opened, layout=layout)
        self.class_names, self.layout = recording.class_names, recording.layout
        self.labels, self.breaks = recording.labels, recording.breaks
        self._notes = list(recording.notes)
        if is_new and recording.failures and not recording.class_names:
            raise ValueError(" ".join(recording.failures[:3]))
        self._feature_state: tuple[int, FeatureState] = 0, None

        pictures, sound = "frame_size" in self.layout, recording.kind == "audio"
        for flag, value, applies, kind in (
            ("--features", options.features, pictures, "pictures"),
            ("--encoder", options.encoder, pictures, "pictures"),
            ("--frame-size", reading.frame_size, pictures, "pictures"),
            ("--colour", reading.colour, pictures, "pictures"),
            ("--rasta", reading.rasta, sound, "audio"),
            ("--sample-rate", reading.sample_rate, sound, "audio"),
            ("--channels", reading.channels, sound, "audio"),
        ):
            if value is not None and not applies:
                source = recording.parts[0][0]
                raise ValueError(f"{flag} is for {kind}, and {source} has none. Leave it out.")
        require_clock_for_lengths(options, self.rate)
        self._choose_conventions(is_new)
        window = options.window or ((self.earlier.window or NONE) if self.earlier else AUTO)
        self.window = window_in_frames(window, None if window == AUTO else self.rate)
        if isinstance(self.window, int) and self.window > (most := min(len(recording), MAX_WINDOW)):
            raise ValueError(
                f"--window {window} is {self.window:,} frames, and this recording has room for "
                f"{most:,} at most. Give a shorter one, or leave it out."
            )
        if self.earlier is not None:
            self.features = self.earlier.model.features
            self._notes.append(f"Going on from the model in {options.checkpoint}.")
        elif options.encoder is not None:
            from trg_torch.features.encoder import open_encoder

            self.features = open_encoder(options.encoder, weights=options.weights)
            self._notes.append(f"Pictures are compared by what {options.encoder} makes of them.")
        elif pictures:
            name, self.features, note = choose_features(recording, options.features)
            self.options = replace(self.options, features=name)
            self._notes.append(note)

    def _choose_conventions(self, is_new: bool) -> None:
        if is_new and self.options.background is None and marks_events(self.recording):
            self.options = replace(self.options, background=BACKGROUND)
        given, background = chosen(self.options), self.options.background
        self.conventions = chosen(self.earlier.conventions) if self.earlier else {}
        self.conventions |= {name: given[name] for name in LENGTHS if name in given}
        self.checked_until = self.options.checked_until
        if background is None and self.earlier and self.earlier.background is not None:
            background = self.class_names[self.earlier.background]
            self.checked_until = self.checked_until or 0  # corrections say nothing of their gaps
        if background is not None:
            self.conventions["background"] = add_background(self.recording, background)
        elif given.keys() & {"checked_until", "event_length"}:
            flag = "--checked-until" if "checked_until" in given else "--event-length"
            raise ValueError(f"{flag} is for events. Name the class between with --background.")
        else:
            self._notes += notes_on_gaps(self.recording)

    @cached_property
    def rate(self) -> float | None:
        return self.recording.rate

    @property
    def targets(self) -> Tensor:
        return self.recording.labels

    @property
    def feature_name(self) -> str:
        return "encoder" if self.options.encoder else super().feature_name

    def __getitem__(self, rows: slice) -> Tensor:
        return torch.from_numpy(np.require(self.recording.read(rows), requirements=["C", "W"]))

    def notes(self) -> list[str]:
        return self._notes

    def failures(self) -> list[str]:
        return self.recording.failures

    def encode_rows(self, rows: slice) -> Tensor:
        """Features with a state start from rest at each break, and catch up if rows are skipped."""
        if self.features is None or not has_state(self.features):
            return super().encode_rows(rows)
        first, last, _ = rows.indices(len(self))
        opening = max(place for place in (0, *self.breaks) if place <= first)
        done, state = self._feature_state
        if not opening <= done <= first:
            done = opening
        stops = {*range(done, first, self.chunk_size), first, last}
        stops |= {place for place in self.breaks if first < place < last}
        features, parts = self.features.to(self.device), []
        for start, stop in pairwise(sorted(stops)):
            state = None if start == 0 or start in self.breaks else state
            vectors, state = encode_to_host(features, self[start:stop], self.device, state)
            parts += [vectors] * (start >= first)
        self._feature_state = last, state
        return torch.from_numpy(np.concatenate(parts)).to(self.device)
