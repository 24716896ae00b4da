"""Tell from a label file's headings what each column holds."""

import re
from dataclasses import dataclass

from trg_torch.readers.classes import LABEL_NAMES
from trg_torch.readers.names import fold, words
from trg_torch.readers.text.clock import SECONDS_IN

# In each list, an earlier name wins over a later one.
_NAMED = {
    "label": (
        *(name for name in LABEL_NAMES if name != "category"),
        *("behavior", "behaviour", "activity", "event label", "trial type", "species", "category"),
        *("common name", "species code", "call type", "annotations", "event", "event type"),
        *(
            "action",
            "state",
            "stage",
            "sleep stage",
            "speaker",
            "choice",
            "tag",
            "tags",
            "call",
            "text",
            "name",
        ),
    ),
    "file": (
        *("file", "filename", "file name", "image", "path", "filepath", "file path"),
        *("begin path", "begin file", "media file name", "media file path", "media file"),
        *("recording", "recording id", "recording name", "file id", "fname", "in file"),
        *("audio file", "audio filename", "audio path", "sound file", "sound files", "wav file"),
        *("video file", "video name", "video id", "video path", "image name", "image path"),
        *("notated path", "audio", "video", "wav", "clip", "observation id", "observation"),
    ),
    "tier": ("tier", "tier name", "subject"),
    "file offset": ("file offset",),
}
_EDGES = {
    "start": ("start", "begin", "onset", "from", "beginning", "first", "tmin", "xmin", "beg"),
    "end": ("end", "stop", "offset", "to", "finish", "last", "tmax", "xmax", "until", "ending"),
    "length": ("duration", "dur", "delta", "length"),
}
_COUNTS = {
    **dict.fromkeys(("position", "row"), "positions"),
    **dict.fromkeys(("frame", "frames"), "frames"),
    **dict.fromkeys(("sample", "samples"), "samples"),
    **dict.fromkeys(("epoch", "epochs"), "epochs"),
    **dict.fromkeys(("index", "idx"), "index"),
}
_CLOCKS = {"time", "times", "timestamp", "t", "datetime", "date"}
_FILLERS = {"in", "at", "of", "number", "no", "hh", "mm", "utc", "segment", "event", "elapsed"}
_FILLERS |= {"relative", "sf", "hms", "hmsf"}  # The Observer's
_JOINED = re.compile(r"(start|begin|end|stop|onset|offset)(time|frame|sec|date)")


@dataclass
class Heading:
    """A column's role: a key of `_NAMED` or `_EDGES`, "time", or the last four with " frame"."""

    column: int
    role: str
    rank: tuple[int, ...]  # of several columns with one role, the least is used
    unit: float | None = None
    words: tuple[str, ...] = ()
    counts: str = "times"  # as in `LabelClock`


def plain(name: str) -> str:
    return " ".join(words(name))


def read_headings(
    names: list[str], label_name: object, time_name: str | None
) -> dict[str, list[Heading]]:
    """The columns of each role, the likeliest first.

    >>> roles = read_headings(["onset_ms", "Stop (s)", "Behavior"], None, None)
    >>> {role: headings[0].unit for role, headings in roles.items()}
    {'label': None, 'end': 1.0, 'start': 0.001}
    """
    candidates = []
    # In any language, ELAN writes the start, the end and the duration, each with its style.
    styled = [re.fullmatch(r"(.*) - ((?:hh:mm:ss\.ms|ss\.msec|msec|PAL|NTSC).*)", n) for n in names]
    edges = dict(zip(dict.fromkeys(m[1] for m in styled if m), _EDGES, strict=False))
    if len(edges) > 1:
        names = [
            f"{edges.get(m[1])} {m[2]}" if m else n for m, n in zip(styled, names, strict=True)
        ]
    for column, name in enumerate(names):
        if not name or len(name) > 200:
            continue
        if label_name is not None and plain(name) == plain(str(label_name)):
            candidates.append(Heading(column, "label", (-1,)))
        elif heading := _heading(column, name):
            candidates.append(heading)
        if time_name is not None and fold(name) == fold(time_name) and time_name != "seconds":
            candidates.append(Heading(column, "time", (-1,)))
    roles: dict[str, list[Heading]] = {}
    for heading in sorted(candidates, key=lambda heading: heading.rank):
        roles.setdefault(heading.role, []).append(heading)
    # Beside a duration alone, an offset counts from the start of the recording.
    offset = any("offset" in heading.words for heading in roles.get("end", [])[:1])
    if offset and "length" in roles and not {"start", "time"} & set(roles):
        roles["start"] = roles.pop("end")
    return roles


def _heading(column: int, name: str) -> Heading | None:
    bare = plain(name)
    for role, usual in _NAMED.items():
        if bare in usual:
            return Heading(column, role, (-1, usual.index(bare)), words=tuple(bare.split()))
    outside = _JOINED.sub(r"\1 \2", bare).split()
    inside = words(" ".join(re.findall(r"[(\[]([^(\[]*?)[)\]]", name)))
    every = (*outside, *inside)
    # The first unit, so that hh:mm:ss.ms and ss.msec are seconds.
    unit = next((SECONDS_IN[word] for word in every if word in SECONDS_IN), None)
    count = None if unit and "epoch" in every else next((w for w in every if w in _COUNTS), None)
    rest = [word for word in outside if word not in {*SECONDS_IN, *_COUNTS, *_CLOCKS, *_FILLERS}]
    if not rest and (count or _CLOCKS.intersection(outside) or unit == 1):
        role, order = "time", list(_COUNTS).index(count) if count else 0
    elif len(rest) == 1 and (edge := next((e for e in _EDGES if rest[0] in _EDGES[e]), None)):
        role, order = edge, _EDGES[edge].index(rest[0])
    else:
        return None
    # BORIS has "Start (s)" beside whatever the user's own variables are called.
    rank = (unit is None, "date" in every, order, len(outside))
    role, counts = f"{role} frame" if count else role, _COUNTS.get(count or "", "times")
    return Heading(column, role, rank, unit, every, counts)
