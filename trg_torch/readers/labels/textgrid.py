"""Praat's TextGrid, in its long and its short text form.

praatio and pympi drop the sign of a negative time, and misread one such as 1e-05.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from trg_torch.readers.intervals import SECONDS, Interval, LabelSet
from trg_torch.readers.names import quoted

_TOKEN = re.compile(r'"(?:[^"]|"")*+"|![^\n]*|[^\s"=]+')
_FORMS = {"a quoted text": '"', "a time": '[^"]', "a count": r"\d{1,9}$"}
_MEND = "Correct it, or save it from Praat again as a text file."


def read_textgrid(path: Path, lines: list[str]) -> LabelSet | None:
    if not any("ooTextFile" in line[:100] for line in lines[:10]):
        return None
    values, line = list(_values("".join(lines)))[::-1], 1

    def take(wanted: str = "a quoted text") -> str:
        nonlocal line
        if not values:
            raise ValueError(f"{path} ends in the middle of a tier. {_MEND}")
        line, value = values.pop()
        if not re.match(_FORMS[wanted], value):
            raise ValueError(f"{path}, line {line}: {quoted(value)} is not {wanted}. {_MEND}")
        return value[1:-1].replace('""', '"') if value[0] == '"' else value

    if (kind := [take(), take()][1]) != "TextGrid":
        raise ValueError(f"{path} is a Praat {quoted(kind)}. Save the TextGrid as a text file.")
    label_set, _, _ = LabelSet(path, exported=True), take("a time"), take("a time")
    for _tier in range(int(take("a count")) if values else 0):
        kind, tier, _, _ = take(), take(), take("a time"), take("a time")
        for _item in range(int(take("a count"))):
            start, end = take("a time"), take("a time") if kind == "IntervalTier" else None
            if (label := take()).strip() or end is None:  # Praat fills gaps with empty intervals
                label_set.intervals.append(
                    Interval(line, label, start, end, None, "", tier, SECONDS)
                )
    if values:
        raise ValueError(f"{path}, line {line}: more follows than its sizes announce. {_MEND}")
    return label_set


def _values(text: str) -> Iterator[tuple[int, str]]:
    """The quoted texts and the free numbers, which are all that differs between two TextGrids."""
    line, at = 1, 0
    for token in _TOKEN.finditer(text):
        if re.match(r'"|[-+]?\.?\d[\d.]*([eE][-+]?\d+)?$', token[0]):
            line, at = line + text.count("\n", at, token.start()), token.start()
            yield line, token[0]
