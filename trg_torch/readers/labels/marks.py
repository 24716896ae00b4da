"""What every label format is read into, before it meets a recording."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from trg_torch.readers.text.clock import to_seconds

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
# A spreadsheet set to another delimiter starts a new entry after a semicolon or a tab.
_ENTRY_START, _FORMULA = r"(^|[;\t\r\n])", r"(?=[\s\"]*[=+\-@＝＋－＠])"


class Mark(NamedTuple):
    """One label, with its place as written. With neither end nor length it is a point."""

    line: int
    label: str
    start: str = ""
    end: str | None = None
    length: str | None = None
    file: str = ""
    tier: str = ""


@dataclass
class LabelSet:
    """The marks of one file.

    Attributes:
        form: What places are: times, frame positions, or only the names of files.
        unit: Seconds in one unit of start and end, if the file says.
        length_unit: The same for lengths, if it is another.
        includes_end: Whether a frame at exactly a span's end time belongs to the span.
        counts_rows: Whether the times are positions if the data has no clock.
        exported: Whether a labelling tool wrote the file, rather than a person. Its labels may
            then coincide, and it may know the recording by another name.
        classless: Whether marks without any class are events, and not places that await one.
        delimiter: The delimiter, where the decimal mark has yet to be found; else that is a point.
        counter: What `Mark.line` counts.
    """

    path: Path
    form: Literal["time", "position", "file"]
    marks: list[Mark] = field(default_factory=list)
    unit: float | None = None
    length_unit: float | None = None
    includes_end: bool = False
    counts_rows: bool = False
    exported: bool = False
    classless: bool = False
    delimiter: str | None = None
    counter: str = "line"

    def error(self, mark: Mark, problem: str) -> ValueError:
        return ValueError(f"{self.path}, {self.counter} {mark.line}: {problem}")

    def name_after_tiers(self) -> None:
        """People who make a tier for each class in ELAN leave its annotations empty."""
        if not any(mark.label.strip() for mark in self.marks):
            self.marks = [mark._replace(label=mark.tier, tier="") for mark in self.marks]


def time_value(entry: str, decimal: str | None = None) -> float:
    """The entry as a number, h:m:s or a date; NaN if it is none of these."""
    if len(entry) > 64 or not any(map(str.isdigit, entry)):
        return math.nan
    try:
        value = to_seconds(entry, decimal)
    except (ValueError, OverflowError):
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def is_time(entry: str) -> bool:
    return not math.isnan(time_value(entry))


def inert(text: str) -> str:
    """The text, with an apostrophe wherever a spreadsheet would see a formula begin."""
    return text if _NUMBER.fullmatch(text) else re.sub(_ENTRY_START + _FORMULA, r"\1'", text)


def as_typed(text: str) -> str:
    """Undo `inert`.

    >>> inert("a;=1"), as_typed(inert("a;=1"))
    ("a;'=1", 'a;=1')
    """
    return re.sub(f"{_ENTRY_START}'{_FORMULA}", r"\1", text) if "'" in text else text
