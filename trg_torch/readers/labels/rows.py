"""Label tables whose rows are not yet intervals: starts and stops, switches, and BORIS's clock."""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import groupby

from trg_torch.readers.classes import class_key
from trg_torch.readers.intervals import Interval, LabelSet
from trg_torch.readers.labels.recordings import path_steps
from trg_torch.readers.names import fold, quoted
from trg_torch.readers.text.clock import is_time, to_seconds
from trg_torch.readers.text.numbers import any_number, is_missing

OPENS, CLOSES = {"start", "begin", "onset"}, {"stop", "end", "offset"}


def pair(label_set: LabelSet, statuses: list[str]) -> None:
    """Join each START row with the next STOP row of its class, subject and file."""
    paired, unpaired = [], []
    waiting: dict[tuple[str, ...], deque[Interval]] = defaultdict(deque)
    for row, status in zip(label_set.intervals, statuses, strict=True):
        opened = waiting[class_key(row.label), row.tier, row.recording]
        if status in OPENS:
            opened.append(row)
        elif status not in CLOSES:
            paired.append(row)
        elif opened:
            paired.append(opened.popleft()._replace(end=row.start))
        else:
            unpaired.append(row)
    if unpaired := unpaired + [row for opened in waiting.values() for row in opened]:
        label_set.left_out["as a START or STOP with no partner"] = [row.line for row in unpaired]
    label_set.intervals = sorted(paired, key=lambda row: row.line)


def switched_on(rows: list[Interval], entries: list[str], label: str) -> Iterator[Interval]:
    """The runs of 1 in a class's column. A time lasts until the next, and the last for a step."""
    keys = [
        (bool(any_number(e or "0")), row.recording) for e, row in zip(entries, rows, strict=True)
    ]
    for (is_on, file), run in groupby(range(len(rows)), keys.__getitem__):
        first, last = (indices := list(run))[0], indices[-1]
        span = rows[first]._replace(label=label, end=rows[last].start)
        if span.clock.counts == "times" and keys[last + 1 : last + 2] and keys[last + 1][1] == file:
            span = span._replace(end=rows[last + 1].start)
        elif span.clock.counts == "times":
            step = to_seconds(rows[last].start) - to_seconds(rows[max(last - 1, 0)].start)
            span = span._replace(length=f"{round(step * 1e9) if step > 0 else 0}e-9")  # no mark
        yield from [span] * is_on


def on_boris_clock(label_set: LabelSet, row: Interval, stated: dict[str, str]) -> Interval:
    """BORIS adds an observation's offset to its times, which run on through its media files."""

    def of_first_player(name: str) -> list[str]:
        return stated.get(name, "").split("|")[0].removeprefix("player #1:").split(";")

    media = [path_steps(name)[-1] for name in of_first_player("source")]
    lengths = list(map(to_seconds, of_first_player("media duration")))
    own = path_steps(row.recording)[-1]
    earlier = sum(lengths[: media.index(own)]) if own in media else 0
    added = fold(stated.get("time offset", ""))
    if not (is_missing(added) or is_time(added)):
        raise label_set.error(row, f"the offset {quoted(added)} is not a time. Correct it.")
    offset = -earlier - (0 if is_missing(added) else to_seconds(added))
    if not abs(offset) < 1e12 or (stated["first file"] != row.recording and len(media) < 2):
        raise label_set.error(
            row,
            f"the times of {quoted(stated['observation id'])} run on through media files of "
            "unknown lengths. Export them from BORIS 8 or later.",
        )
    rate = to_seconds(of_first_player("fps")[0])
    return row._replace(
        clock=row.clock._replace(offset=offset, rate=rate if 0 < rate < 1e9 else None)
    )
