"""Open recordings of biosignals: EDF and BDF with edfio, and PhysioNet's WFDB with wfdb."""

import re
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from trg_torch.readers.labels.annotations import UNDATED, edf_start, of_edf, of_wfdb, open_edf_file
from trg_torch.readers.libraries import explained, import_extra
from trg_torch.readers.names import column_key, listed
from trg_torch.readers.tables.loaded import LoadedTable


class _Column:
    """Values made from their positions on demand, so that only the stored integers are held."""

    def __init__(self, count: int, values: Callable[[np.ndarray], np.ndarray]) -> None:
        self._count, self._values = count, values

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self._values(np.arange(*rows.indices(self._count)))


def open_edf(path: Path, notes: list[str]) -> LoadedTable:
    """A row for each sample of the fastest signal."""
    edf = open_edf_file(path, notes)
    with explained(path):
        # BioSemi keeps its triggers in a channel called Status.
        signals = [s for s in edf.signals if s.label != "Status" and len(s.digital)]
        count, rate = max(((len(s.digital), s.sampling_frequency) for s in signals), default=(0, 1))
        if not 0 < rate < np.inf:
            raise ValueError(f"its rate is {rate} Hz")
        columns = [_Column(count, _physical(signal, count)) for signal in signals]
        seconds = _Column(count, lambda rows: rows / rate)
        if signals and not edf.is_continuous:
            onsets, each = _record_onsets(path, edf), count // edf.num_data_records
            seconds = _Column(
                count, lambda rows: (onsets[rows // each] * rate + rows % each) / rate
            )
    if not signals:
        raise ValueError(f"{path} holds no signals. If it is a hypnogram, give it as --label-file.")
    if "Status" in edf.labels:
        notes.append("Not used as a feature: 'Status' (triggers).")
    if slower := [signal.label for signal in signals if len(signal.digital) < count]:
        notes.append(f"Slower than {rate:g} Hz, so each value is held: {listed(slower)}.")
    names, units = [s.label for s in signals], [s.physical_dimension for s in signals]
    table = _table(path, names, units, [seconds, *columns])
    table.stated.start, table.stated.annotations = edf_start(edf), of_edf(path, edf, alone=False)
    return table


def open_wfdb(path: Path) -> LoadedTable:
    """The record of a header, with the reference annotations beside it."""
    wfdb = import_extra("wfdb", "wfdb", path)
    with explained(path):
        record = wfdb.rdrecord(str(path.absolute().with_suffix("")))
        columns = [np.arange(record.sig_len) / record.fs, *record.p_signal.T]
    table = _table(path, [name or "signal" for name in record.sig_name], record.units, columns)
    if record.base_time is not None:
        day = record.base_date or UNDATED
        table.stated.start = datetime.combine(day, record.base_time, UTC).timestamp()
    if (reference := path.with_suffix(".atr")).is_file():
        table.stated.annotations = of_wfdb(reference, path)
    return table


def _table(path: Path, names: list[str], units: list[str], columns: list[Any]) -> LoadedTable:
    """New data is matched by name, so a repeated one is numbered."""
    seen, numbered = Counter(["seconds"]), []
    for name in names:
        seen[key := column_key(name)] += 1
        numbered.append(f"{name} ({seen[key]})" if seen[key] > 1 else name)
    return LoadedTable(path, ["seconds", *numbered], columns, ["s", *units])


def _record_onsets(path: Path, edf: Any) -> np.ndarray:
    """In EDF+D, a record's annotations open with its time, which edfio keeps to itself."""
    content, size = np.memmap(path, mode="r"), edf.bytes_in_header_record
    header, count = content[256:size].tobytes(), size // 256 - 1
    samples = np.frombuffer(header, "S8", count, 216 * count).astype(int)
    edges = np.r_[0, samples.cumsum()] * (3 if path.suffix.lower() == ".bdf" else 2)
    at = header.index(b"DF Annotations") // 16
    records = content[size:][: edf.num_data_records * edges[-1]].reshape(-1, edges[-1])
    texts = (record.tobytes() for record in records[:, edges[at] : edges[at + 1]])
    onsets = np.array([float(re.split(rb"[\x14\x15]", text)[0]) for text in texts])
    return onsets - onsets[0]


def _physical(signal: Any, count: int) -> Callable[[np.ndarray], np.ndarray]:
    digital, (low, high) = signal.digital, signal.physical_range
    least, most = signal.digital_range
    gain = (high - low) / (most - least) if most != least else 1.0
    return lambda rows: (digital[rows * len(digital) // count] - float(least)) * gain + low
