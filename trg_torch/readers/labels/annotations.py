"""The annotations of biosignals: EDF+ with edfio, and PhysioNet's WFDB with wfdb."""

import warnings
from contextlib import suppress
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

from trg_torch.readers.intervals import Interval, LabelClock, LabelSet
from trg_torch.readers.libraries import explained, import_extra

ANNOTATION, INSTANTS = "annotation", "instants"
UNDATED = date(1985, 1, 1)  # stands for a date that was withheld
_FOREVER = str(2**53)


def open_edf_file(path: Path, notes: list[str]) -> Any:
    edfio = import_extra("edfio", "edf", path)
    with explained(path), warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        read = edfio.read_bdf if path.suffix.lower() == ".bdf" else edfio.read_edf
        edf = read(path, header_encoding="latin-1")
    notes += dict.fromkeys(f"{path.name}: {' '.join(str(c.message).split())}" for c in complaints)
    return edf


def edf_start(edf: Any) -> float | None:
    """The local date and time of the first sample, unless both are withheld."""
    day, moment = UNDATED, time()
    with suppress(ValueError, IndexError), warnings.catch_warnings(action="ignore"):
        moment = edf.starttime
        day = edf.startdate
    withheld = day == UNDATED and moment == time()
    return None if withheld else datetime.combine(day, moment, UTC).timestamp()


def of_edf(path: Path, edf: Any, *, alone: bool) -> LabelSet:
    """Those of a file that is `alone`, such as a hypnogram, count from its own start."""
    clock = LabelClock("elapsed", 1.0, start=edf_start(edf) if alone else None)
    file, label_set = "" if alone else str(path), LabelSet(path, exported=True, counter=ANNOTATION)
    with explained(path):
        for number, (onset, length, text) in enumerate(edf.annotations, 1):
            place = repr(onset), None, repr(length or 0)
            tier = ANNOTATION if length else INSTANTS
            label_set.intervals.append(Interval(number, text, *place, file, tier, clock))
    return label_set


def is_wfdb(path: Path) -> bool:
    """An annotation file may have any ending. It is binary, and ends with two zero bytes."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2))
        ends_so = file.read() == b"\0\0"
    return ends_so and (path.suffix == ".atr" or path.with_suffix(".hea").is_file())


def of_wfdb(path: Path, record: Path | None = None) -> LabelSet:
    """Waves between brackets, beats, rhythms that last until the next, and notes: a tier each."""
    wfdb = import_extra("wfdb", "wfdb", path)
    with explained(path):
        read = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    clock, places = LabelClock("samples", rate=read.fs or None), list(map(str, read.sample))
    symbols, file = ["", *map(str, read.symbol), ""], str(record or path.stem)
    changes = iter([at for at, s in zip(places, symbols[1:], strict=False) if s == "+"][1:])
    intervals = []
    for i, (place, note) in enumerate(zip(places, read.aux_note, strict=True)):
        (before, symbol, after), note = symbols[i : i + 3], note.strip("\0 (")
        made = Interval(i + 1, symbol, place, None, None, file, "beats", clock)
        if symbol == "+":
            made = made._replace(label=note, end=next(changes, _FOREVER), tier="rhythm")
        elif symbol in '"~|':
            made = made._replace(label=note or symbol, tier="notes")
        elif before == "(" or after == ")":
            start, end = places[i - (before == "(")], places[i + (after == ")")]
            made = made._replace(start=start, end=str(int(end) + 1), tier="waves")
        intervals += [made] * (symbol not in "()")
    intervals.sort(key=lambda interval: ("waves", "beats", "rhythm", "notes").index(interval.tier))
    return LabelSet(path, intervals, exported=True, counter=ANNOTATION)
