"""Give each frame one class, where labels lie on top of each other."""

from collections import defaultdict

import numpy as np

from trg_torch.readers.intervals import LabelSet
from trg_torch.readers.names import counted, listed, quoted

# Spans drawn by hand miss each other's edges by up to this share of their length, or two frames.
_SLIP, _SLIP_FRAMES = 0.1, 2
_NOBODY, _CONTESTED = -1, -2


def paint(label_set: LabelSet, spans: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """(count,) the index of the interval that labels each frame; negative for none."""
    intervals = label_set.intervals
    owners = np.full(count, _NOBODY)
    lengths = spans[:, 1] - spans[:, 0]
    order = np.lexsort((spans[:, 0], -lengths))  # the longest first
    rising = spans[np.argsort(spans[:, 0], kind="stable")]
    apart = bool((rising[1:, 0] >= rising[:-1, 1]).all())
    contested = np.zeros(count, bool)
    lines: dict[str, set[int]] = defaultdict(set)
    for i, (first, stop) in zip(order.tolist(), spans[order].tolist(), strict=True):
        if apart:
            owners[first:stop] = i
            continue
        before = owners[first:stop].copy()
        owners[first:stop] = i
        for other in np.unique(before[(before >= 0) & (codes[before] != codes[i])]).tolist():
            shared = first + np.flatnonzero(before == other)
            way = _meeting(spans[i], spans[other])
            if way == "same" and label_set.typed:
                earlier, later = sorted((intervals[i], intervals[other]), key=lambda one: one.line)
                raise label_set.error(
                    later,
                    f"{quoted(later.label)} covers position {first}, which {label_set.counter} "
                    f"{earlier.line} gives another label. Correct one of the two.",
                )
            if way == "slip" and spans[other, 0] > first:
                owners[shared] = other
            if way in ("same", "crossing"):
                way, contested[shared] = "crossing", True
            elif way == "nested":
                contested[shared] = False
            lines[way] |= {intervals[i].line, intervals[other].line}
    outcomes = {
        "slip": "spans overlap a little, and the later one has the frames",
        "nested": "a label lies within another, and the inner one has the frames",
        "crossing": f"two classes claim {counted(int(contested.sum()), 'frame')}, left unlabelled",
    }
    for way, involved in lines.items():
        label_set.notes.append(f"{label_set.counter}s {listed(sorted(involved))}: {outcomes[way]}.")
    return np.where(contested, _CONTESTED, owners)


def _meeting(shorter: np.ndarray, longer: np.ndarray) -> str:
    """How two spans that share frames lie to each other."""
    if (shorter == longer).all():
        return "same"
    length = shorter[1] - shorter[0]
    shared = min(shorter[1], longer[1]) - max(shorter[0], longer[0])
    if shared >= (1 - _SLIP) * length:
        return "nested" if length < (1 - _SLIP) * (longer[1] - longer[0]) else "crossing"
    return "slip" if shared <= max(_SLIP_FRAMES, _SLIP * length) else "crossing"
