"""What every source of labels is read into, before it meets a recording."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
# A spreadsheet set to another delimiter starts a new entry after a semicolon or a tab.
_ENTRY_START, _FORMULA = r"(^|[;\t\r\n])", r"(?=[\s\"]*[=+\-@＝＋－＠])"


class LabelClock(NamedTuple):
    """The clock that a label was made on, as far as its source states it."""

    # "times", "files", bare "numbers", "index", "epochs", or a word that --label-unit takes.
    counts: str = "times"
    unit: float | None = None  # in seconds; without it, times are in the data's own unit
    length_unit: float | None = None
    guessed: bool = False  # whether only the look of the numbers speaks for the unit
    rate: float | None = None  # of the frames or samples that the tool showed
    offset: float = 0.0  # seconds to add
    start: float | None = None  # the local date and time of its 0
    includes_end: bool = False
    first: int = 0  # the number of the first epoch


SECONDS = LabelClock(unit=1.0)


class Interval(NamedTuple):
    """One label, with its place as written. With neither end nor length it is a point."""

    line: int
    label: str
    start: str = ""
    end: str | None = None
    length: str | None = None
    recording: str = ""
    tier: str = ""
    clock: LabelClock = LabelClock()


@dataclass
class LabelSet:
    """The intervals of one source, and the lines of those `left_out`, by reason."""

    path: Path
    intervals: list[Interval] = field(default_factory=list)
    exported: bool = False  # by a tool, which may know the recording by another name
    typed: bool = False  # in one of our own forms, where two classes in one place are a slip
    ours: bool = False  # one of our outputs, which no flag may move
    classless: bool = False  # labels without any class are events, not places that await one
    subjects: bool = False  # its tiers are individuals, with one list of classes
    runs_on: bool = False  # its times may run on from one recording into the next
    picked: bool = False  # it has what --label-column names
    columns: list[str] = field(default_factory=list)  # that --label-column could name
    delimiter: str | None = None  # where the decimal mark has yet to be found; else it is a point
    counter: str = "line"  # what `Interval.line` counts
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)

    def error(self, interval: Interval, problem: str) -> ValueError:
        return ValueError(f"{self.path}, {self.counter} {interval.line}: {problem}")

    def leave_out(self, reason: str, test: Callable[[Interval], object]) -> None:
        kept: list[Interval] = []
        for interval in self.intervals:
            if test(interval):
                self.left_out.setdefault(reason, []).append(interval.line)
            else:
                kept.append(interval)
        self.intervals = kept


def inert(text: str) -> str:
    """The text, with an apostrophe wherever a spreadsheet would see a formula begin."""
    return text if _NUMBER.fullmatch(text) else re.sub(_ENTRY_START + _FORMULA, r"\1'", text)


def as_typed(text: str) -> str:
    """Undo `inert`.

    >>> inert("a;=1"), as_typed(inert("a;=1"))
    ("a;'=1", 'a;=1')
    """
    return re.sub(f"{_ENTRY_START}'{_FORMULA}", r"\1", text) if "'" in text else text
