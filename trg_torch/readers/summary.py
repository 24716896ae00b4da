"""Say what was read."""

import numpy as np

from trg_torch.readers.names import counted, listed, quoted
from trg_torch.readers.recording import Recording


def summarise(recording: Recording) -> list[str]:
    """The notes that open every run: the files, their length and the features."""
    names, layout = [path.name or str(path) for path, _ in recording.parts], recording.layout
    source = names[0] if len(names) == 1 else f"{len(names):,} recordings ({listed(names, 4)})"
    noun = "row" if "columns" in layout else "frame"
    notes = [f"Read {counted(len(recording), noun)} from {source}{_length(recording)}."]
    if "columns" in layout:
        which = listed(layout["columns"], 30)
        which = which if layout["named"] else f"column(s) {_runs(layout['columns'])}"
        notes.append(f"{counted(layout['width'], 'feature')}: {which}.")
    else:
        shape = recording.read(slice(1)).shape[1:]
        what = f"a spectrum of {layout.get('bands', shape[0])} bands"
        if len(shape) > 1:
            what = f"a {'colour' if len(shape) == 3 else 'grey'} picture of {shape[-1]}×{shape[-2]}"
        notes.append(f"Each frame is {what}.")
    if inner := sorted(set(recording.breaks) - {start for _, start in recording.parts}):
        places = listed(inner, quotes=False)
        notes.append(
            f"The clock skips or starts again at position(s) {places}; so does the stream."
        )
    return notes


def _length(recording: Recording) -> str:
    column = recording.layout.get("time_column")
    clock = quoted(recording.time_name)
    if column is not None:
        clock = f"column {clock if recording.layout['named'] else column}"
    timed = recording.times is not None and "columns" in recording.layout
    if (rate := recording.rate) is None:
        if timed:
            return f", timed by {clock}, which gives no rate in seconds"
        return ", with no clock"
    pace = f"at {rate:.4g} Hz" if 1 <= round(rate, 3) < 1e4 else f"at {rate:,.0f} Hz"
    if round(rate, 3) < 1:
        pace = f"in steps of {_duration(1 / rate)}"
    by = f", by {clock}" if timed else ""
    return f": {_duration(len(recording) / rate)} {pace}{by}"


def _duration(seconds: float) -> str:
    """
    >>> _duration(2.5), _duration(600), _duration(28_800)
    ('2.5 s', '10 min', '8 h')
    """
    units = (("days", 86_400), ("h", 3600), ("min", 60))
    unit, size = next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))
    digits = np.format_float_positional(seconds / size, 3, fractional=False, trim="-")
    return f"{digits} {unit}"


def _runs(names: list[str]) -> str:
    """
    >>> _runs(["2", "3", "4", "7"])
    '2-4, 7'
    """
    numbers = np.array(names, dtype=np.int64)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    parts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(parts[:30]) + "..." * (len(parts) > 30)
