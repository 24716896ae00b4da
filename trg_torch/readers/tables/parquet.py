"""Open Parquet and Feather files with pyarrow."""

from pathlib import Path

import numpy as np
import pandas as pd

from trg_torch.readers.libraries import explained, import_extra
from trg_torch.readers.tables.loaded import LoadedTable


def open_parquet(path: Path) -> LoadedTable:
    import_extra("pyarrow", "parquet", path)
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
    if kind == "M":
        return [(name, pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy())]
    if kind == "m":
        return [(f"{name} (s)".strip(), column.dt.total_seconds().to_numpy())]
    if kind in "biuf":
        gaps = column.hasnans and not isinstance(column.dtype, np.dtype)
        return [(name, column.to_numpy(float, na_value=np.nan) if gaps else column.to_numpy())]
    entries = column.astype(object).where(column.notna(), None).to_numpy()
    if len(entries) and all(
        isinstance(c, np.ndarray) and c.shape == entries[0].shape for c in entries
    ):
        return [(f"{name} {i}", values) for i, values in enumerate(np.stack(entries.tolist()).T)]
    return [(name, entries)]
