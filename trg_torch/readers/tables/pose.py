"""Open the tracks of DeepLabCut and SLEAP: .h5 with h5py, and SLEAP's CSV of several animals.

pandas.read_hdf would unpickle parts of the file, and so run whatever code they hold.
"""

import io
import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from trg_torch.readers.libraries import explained, import_extra
from trg_torch.readers.limits import BLOCK_VALUES
from trg_torch.readers.recording import Layout
from trg_torch.readers.tables.loaded import DataTable, LoadedTable, as_text
from trg_torch.readers.text.delimited import TextTable

_Tracks = tuple[np.ndarray, list[tuple[str, ...]], list[np.ndarray]]  # frames, names, columns


class _PlainValues(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        raise pickle.UnpicklingError(f"its column names call for the code {module}.{name}")


def open_pose(path: Path) -> LoadedTable:
    h5py = import_extra("h5py", "pose", path)
    with explained(path), path.open("rb") as source, h5py.File(source, "r") as file:
        groups = [group for group in file.values() if "pandas_type" in group.attrs]
        tracks = _sleap(file) if "node_names" in file else _pandas(groups[0]) if groups else None
    if tracks is None:
        raise ValueError(
            f"{path} is HDF5, but not DeepLabCut's or SLEAP's. Save its arrays with numpy.savez."
        )
    frames, names, columns = tracks
    # A level that is the same everywhere, such as the scorer, says nothing.
    levels = list(zip(*names, strict=True))
    levels = [level for level in levels if len(set(level)) > 1] or levels
    headings = [" ".join(map(str, name)) for name in zip(*levels, strict=True)]
    return LoadedTable(path, ["frame", *headings], [frames, *columns])


def with_a_row_a_frame(table: TextTable, layout: Layout | None) -> DataTable:
    """SLEAP's CSV has a row for each animal. A model may have learnt from it as it stands."""
    learnt_so = layout is not None and set(layout.get("columns", ())) <= set(table.names)
    if learnt_so or table.names[:3] != ["track", "frame_idx", "instance.score"]:
        return table
    import pandas as pd

    with explained(table.path):
        blocks = (pa.table(list(block), table.names) for _, block in table.blocks(BLOCK_VALUES))
        rows = pa.concat_tables(blocks).to_pandas().set_index("track")
        if rows.index.nunique() < 2:
            return table
        rows = rows.apply(pd.to_numeric, errors="coerce")
        wide = (
            rows.groupby(["frame_idx", "track"])
            .first()
            .unstack()
            .sort_index(axis=1, level=1, sort_remaining=False)
        )
    names = [f"{track} {name}" for name, track in wide.columns]
    return LoadedTable(
        table.path, ["frame_idx", *names], [wide.index.to_numpy(), *wide.to_numpy().T]
    )


def _values(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is stored in other files")
    return dataset[()]


def _pandas(group: Any) -> _Tracks:
    """A DataFrame in either of pandas' layouts, "table" and "fixed"."""
    names, columns = [], []
    if "table" in group:
        rows = _values(group["table"])
        for block in (rows.dtype.names or ())[1:]:
            kind = _PlainValues(io.BytesIO(group["table"].attrs[f"{block}_kind"])).load()
            names += [name if isinstance(name, tuple) else (name,) for name in kind]
            columns += list(rows[block].reshape(len(rows), -1).T)
        return rows["index"], names, columns
    for block in (f"block{i}" for i in range(group.attrs["nblocks"])):
        items = f"{block}_items"
        levels = [
            _values(group[f"{items}_level{i}"])[_values(group[f"{items}_label{i}"])]
            for i in range(group.attrs.get(f"{items}_nlevels", 0))
        ]
        names += zip(*map(as_text, levels or [_values(group[items])]), strict=True)
        columns += list(_values(group[f"{block}_values"]).T)
    return _values(group["axis1"]), names, columns


def _sleap(file: Any) -> _Tracks:
    def in_order(name: str, *axes: str) -> np.ndarray:
        stored = json.loads(file[name].attrs.get("dims", "null")) or axes
        return _values(file[name]).transpose([stored.index(axis) for axis in axes])

    points = in_order("tracks", "track", "xy", "node", "frame")
    if "point_scores" in file:
        scores = in_order("point_scores", "track", "node", "frame")
        points = np.concatenate([points, scores[:, None]], axis=1)
    nodes, tracks = (
        as_text(_values(file[f"{kind}_names"]).astype("S")) for kind in ("node", "track")
    )
    coordinates = ("x", "y", "score")[: points.shape[1]]
    names = [(t, node, c) for t in tracks or ["track"] for node in nodes for c in coordinates]
    columns = points.swapaxes(1, 2).reshape(len(names), -1)
    seen = np.isfinite(columns).any(axis=1)
    return np.arange(points.shape[3]), [names[i] for i in np.flatnonzero(seen)], list(columns[seen])
