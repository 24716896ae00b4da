"""Open EDF and BDF recordings of biosignals with edfio."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from trg_torch.readers.libraries import explained, import_extra
from trg_torch.readers.names import listed
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.tables.loaded import LoadedTable


class _Column:
    """Values made from their positions on demand, so that only the stored integers are held."""

    def __init__(self, count: int, values: Callable[[np.ndarray], np.ndarray]) -> None:
        self._count, self._values = count, values

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self._values(np.arange(*rows.indices(self._count)))


def open_edf(path: Path, options: ReadOptions, notes: list[str]) -> LoadedTable:
    """A row for each sample of the fastest signal. Annotations that last are the labels."""
    edfio = import_extra("edfio", "edf", path)
    with explained(path), warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        read = edfio.read_bdf if path.suffix.lower() == ".bdf" else edfio.read_edf
        edf = read(path, header_encoding="latin-1")
        # BioSemi keeps its triggers in a channel called Status.
        signals = [s for s in edf.signals if s.label != "Status" and len(s.digital)]
        if not signals:
            raise ValueError("it holds no signals")
        count, rate = max((len(s.digital), s.sampling_frequency) for s in signals)
        if not 0 < rate < np.inf:
            raise ValueError(f"its rate is {rate} Hz")
        names = [signal.label for signal in signals]
        units = [signal.physical_dimension for signal in signals]
        columns = [_Column(count, _physical(signal, count)) for signal in signals]
        continuous, spans = edf.is_continuous, [a for a in edf.annotations if a.duration]
    notes += dict.fromkeys(f"{path.name}: {' '.join(str(c.message).split())}" for c in complaints)
    if "Status" in edf.labels:
        notes.append("Not used as a feature: 'Status' (triggers).")
    if slower := [signal.label for signal in signals if len(signal.digital) < count]:
        notes.append(f"Slower than {rate:g} Hz, so each value is held: {listed(slower)}.")
    if not continuous:
        notes.append(f"{path.name} has pauses, so its times and annotations are not used.")
        return LoadedTable(path, names, columns, units)
    if spans and (options.label_column is not None or not options.label_file):
        texts, which = np.array(["", *(a.text for a in spans)], object), np.zeros(count, np.int32)
        for number, span in enumerate(spans, 1):
            edges = np.ceil(np.array([span.onset, span.onset + span.duration]) * rate - 1e-6)
            which[slice(*edges.clip(0, count).astype(int))] = number
        names.append("annotation")
        columns.append(_Column(count, lambda rows: texts[which[rows]]))
    seconds = _Column(count, lambda rows: rows / rate)
    return LoadedTable(path, ["seconds", *names], [seconds, *columns], ["s", *units])


def _physical(signal: Any, count: int) -> Callable[[np.ndarray], np.ndarray]:
    digital, (low, high), (least, most) = (
        signal.digital,
        signal.physical_range,
        signal.digital_range,
    )
    gain = (high - low) / (most - least) if most != least else 1.0
    return lambda rows: (digital[rows * len(digital) // count] - float(least)) * gain + low
