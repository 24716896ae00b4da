"""Turn the places that labels name into frames of the recording."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from trg_torch.readers.intervals import Interval, LabelClock, LabelSet
from trg_torch.readers.labels.clock import RecordingClock
from trg_torch.readers.labels.counts import by_frame_number, whole_spans
from trg_torch.readers.labels.images import ImageNames, stacks_named
from trg_torch.readers.labels.recordings import share_out
from trg_torch.readers.labels.times import LabelTimes
from trg_torch.readers.labels.units import LabelFlags
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.clock import to_seconds
from trg_torch.readers.text.numbers import any_number

OUTSIDE = "outside the recording (--label-offset moves labels)"


def locate(label_set: LabelSet, recording: Recording, options: ReadOptions) -> np.ndarray:
    """(N, 2): the first frame of each interval that is kept, and the frame after its last."""
    if placeless := next((i for i in label_set.intervals if not i.start or i.end == ""), None):
        raise label_set.error(placeless, "the label has half a place. Fill in the empty entry.")
    parts = stacks_named(label_set, recording) or recording.parts or [(Path(), 0)]
    paths, borders = [path for path, _ in parts], [*(first for _, first in parts), len(recording)]
    if recording.kind == "images" and {i.clock.counts for i in label_set.intervals} == {"files"}:
        images = ImageNames(recording, paths, borders)
        return np.array([images.find(label_set, interval) for interval in label_set.intervals])

    # A hypnogram belongs to the recording that began when it did.
    starts = {i.clock.start for i in label_set.intervals} - {None}
    same = [path for path, s in zip(paths, recording.stated, strict=False) if s.start in starts]
    if len(same) == 1:
        label_set.intervals = [i._replace(recording=str(same[0])) for i in label_set.intervals]
    shares, flags = share_out(label_set, paths), LabelFlags(options, label_set)
    earlier = _earlier_files(label_set, shares, recording)
    groups = defaultdict(list)
    for number, intervals in shares.items():
        for interval in intervals:
            groups[number, interval.clock].append(interval)
    label_set.intervals, spans = [], [np.empty((0, 2), np.int64)]
    for (number, clock), group in groups.items():
        part = recording.part(number, slice(*borders[number : number + 2]))
        clock = flags.complete(clock._replace(offset=clock.offset - earlier[number]), group, part)
        within = _frames(label_set, [i._replace(clock=clock) for i in group], part, flags)
        for interval, (first, stop) in zip(group, within.tolist(), strict=True):
            if first < stop:
                label_set.intervals.append(interval)
            else:
                reason = "in which no frame falls" if 0 < first < len(part) else OUTSIDE
                label_set.left_out.setdefault(reason, []).append(interval.line)
        spans.append(within[within[:, 0] < within[:, 1]] + borders[number])
    return np.concatenate(spans)


def _frames(
    label_set: LabelSet, group: list[Interval], part: Recording, flags: LabelFlags
) -> np.ndarray:
    clock, stated = group[0].clock, part.stated[0]
    if clock.counts == "files":
        return np.tile([0, len(part)], (len(group), 1))
    if clock.counts in ("positions", "frames", "epochs"):
        spans = whole_spans(label_set, group)
        if clock.rate is None:
            numbers = stated.frame_numbers if clock.counts == "frames" else None
            return by_frame_number(label_set, group, spans, numbers, len(part))
        # A single frame of a faster clock may lie between two of the data's.
        ends = [None if b == a + 1 and clock.counts == "frames" else str(b) for a, b in spans]
        clock = LabelClock("elapsed", 1 / clock.rate, offset=clock.offset)
        rows = zip(group, spans[:, 0], ends, strict=True)
        group = [Interval(i.line, "", str(first), end, clock=clock) for i, first, end in rows]

    times, seconds = None if part.kind == "images" else part.times, part.seconds
    by_number = stated.frame_numbers is not None and not part.layout.get("time_column")
    from_zero = part.kind in ("audio", "video") or by_number
    in_seconds = clock.unit or any(any_number(interval.start) is None for interval in group)
    if seconds is None and (times is None or (in_seconds and stated.counts_rows)):
        if not (in_seconds and clock.rate):
            raise label_set.error(
                group[0],
                "the data has no times in seconds. Give its frames a second with --rate; or if "
                "these are frames, head them start_frame,end_frame or add --label-unit frames.",
            )
        numbers = np.arange(len(part)) if stated.frame_numbers is None else stated.frame_numbers
        times, seconds, from_zero = None, numbers / clock.rate, True
        label_set.notes.append(f"seconds are turned into frames at its {clock.rate:g} a second.")
    elif seconds is None and in_seconds:
        label_set.notes.append("the data's clock is taken as seconds; else give its --rate.")
    data = RecordingClock(np.asarray(seconds if times is None else times), seconds)
    began = 0.0 if from_zero else data.ends[0]
    if (start := flags.data_start or stated.start) is not None:
        data.start, data.zone = start - began, None
    return LabelTimes(label_set, group, data, began).frames(flags.decimal, flags.rate)


def _earlier_files(
    label_set: LabelSet, shares: dict[int, list[Interval]], recording: Recording
) -> np.ndarray:
    """The seconds before each recording, where Raven's times run on through a sequence of them."""
    ends = np.cumsum([0, *(stated.duration or 0 for stated in recording.stated)])
    times = ((part, to_seconds(i.start)) for part in shares for i in shares[part])
    fit = (ends[part] <= at < ends[part + 1] for part, at in times)
    if label_set.runs_on and len(shares) > 1 and all(fit):
        label_set.notes.append("times run on through the recordings, in the order given.")
        return ends
    if label_set.runs_on:
        label_set.notes.append(
            "times are read within each file. If they run on through a sequence, add File Offset "
            "(s) in Raven, or give all its files in order."
        )
    return np.zeros(max(shares, default=0) + 1)
