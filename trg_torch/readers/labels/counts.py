"""Places that are whole numbers: positions, frames and epochs."""

import re

import numpy as np

from trg_torch.readers.intervals import Interval, LabelSet
from trg_torch.readers.names import quoted

_GROUPING = re.compile(r"[.,]0{1,2}$|[.,\s'](?=\d{3}(\D|$))")


def whole_spans(label_set: LabelSet, group: list[Interval]) -> np.ndarray:
    """(N, 2): each interval's first number, and the one after its last."""

    def whole(entry: str) -> int:
        digits = entry if entry.isdecimal() else _GROUPING.sub("", entry)
        if re.fullmatch(r"\d{1,18}(\.0{4,}|(\.\d+)?[eE]\+?\d\d?)", entry):  # by numpy.savetxt
            digits = f"{float(entry):.17g}"
        # 2.000 is two thousand, or two to three decimals.
        if not digits.isdecimal() or len(digits) > 15 or re.fullmatch(r"\d+\.\d{3}", entry):
            raise label_set.error(one, f"{quoted(entry)} is not a whole number from 0. Correct it.")
        return int(digits)

    spans = np.empty((len(group), 2), np.int64)
    for span, one in zip(spans, group, strict=True):
        span[:] = first = whole(one.start)
        if one.end is None:
            span[1] += max(1, whole(one.length)) if one.length else 1
        elif (end := whole(one.end)) < first:
            raise label_set.error(one, f"the span ends at {end}, before {first}. Swap the two.")
        else:
            span[1] = end + one.clock.includes_end
    return spans - group[0].clock.first


def by_frame_number(
    label_set: LabelSet,
    group: list[Interval],
    spans: np.ndarray,
    numbers: np.ndarray | None,
    count: int,
) -> np.ndarray:
    """The rows that have those frame `numbers`; without any, the spans count the rows."""
    if numbers is not None:
        if numbers[0] <= spans.min() <= spans.max() <= numbers[-1] + 1 or spans.max() > count:
            label_set.notes.append(
                "frames are the data's own frame numbers, which differ from its positions; "
                "--label-unit positions counts rows."
            )
            return np.searchsorted(numbers, spans)
        label_set.notes.append("frames do not fit the data's frame numbers, and count its rows.")
    if (beyond := (spans[:, 1] > count) | (spans[:, 0] >= count)).any():
        one = group[np.argmax(beyond)]
        other_rate = ", or give the rate that was counted as --label-rate"
        raise label_set.error(
            one,
            f"{quoted(one.end or one.start)} is not a position; these run from 0 to {count - 1}. "
            f"Correct it{other_rate * (one.clock.counts == 'frames')}.",
        )
    return spans
