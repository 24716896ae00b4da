"""Open Parquet and Feather files with pyarrow."""

from pathlib import Path

import numpy as np
import pandas as pd

from trg_torch.readers.libraries import explained
from trg_torch.readers.tables.loaded import LoadedTable


def open_parquet(path: Path) -> LoadedTable:
    columns: list[tuple[str, np.ndarray]] = []
    with explained(path), path.open("rb") as file:
        frame = (pd.read_feather if path.suffix.lower() == ".feather" else pd.read_parquet)(file)
        index = frame.index.to_frame().items() if not isinstance(frame.index, pd.RangeIndex) else ()
        for name, (_, level) in zip(frame.index.names, index, strict=False):
            columns += _plain(str(name or ""), level)
        for heading, column in frame.items():
            levels = heading if isinstance(heading, tuple) else (heading,)
            columns += _plain(" ".join(map(str, levels)), column)
    return LoadedTable(path, [name for name, _ in columns], [entries for _, entries in columns])


def _plain(name: str, column: pd.Series) -> list[tuple[str, np.ndarray]]:
    """NumPy columns, with one for each element where the entries are vectors."""
    kind = column.dtype.kind
    if kind == "M" and column.dt.tz:  # as text, dates keep their zone
        return [(name, column.astype(str).where(column.notna(), "").to_numpy())]
    if kind == "m":
        return [(f"{name} (s)".strip(), column.dt.total_seconds().to_numpy())]
    if kind in "biufM":
        gaps = column.hasnans and not isinstance(column.dtype, np.dtype)
        return [(name, column.to_numpy(float, na_value=np.nan) if gaps else column.to_numpy())]
    entries = column.astype(object).where(column.notna(), None).to_numpy()
    shape, *others = {getattr(entry, "shape", ()) for entry in entries if entry is not None} or [()]
    if shape and not others:
        vectors = np.stack([np.full(shape, np.nan) if e is None else e for e in entries])
        return [(f"{name} {i}", values) for i, values in enumerate(vectors.T)]
    return [(name, entries)]
