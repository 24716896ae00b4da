"""Open the variables of MATLAB files. The fields of a struct are named like `run.data`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from trg_torch.readers.libraries import explained, import_extra

_MEND = "Save it again as plain arrays of numbers or strings (from Octave, with save -v7)."
_MatlabLoaders = dict[str, Callable[[], np.ndarray]]


def open_matlab(path: Path) -> _MatlabLoaders:
    with explained(path, _MEND):
        with path.open("rb") as file:
            hdf5 = scipy.io.matlab.matfile_version(file)[0] == 2
        variables = [] if hdf5 else scipy.io.whosmat(path)
    if hdf5:
        return _open_hdf5(path)
    loaders: _MatlabLoaders = {}
    for name, _, kind in variables:
        if kind != "struct":
            loaders[name] = partial(_load, path, name)
            continue
        with explained(path, _MEND):
            fields = dict(_fields(name, scipy.io.loadmat(path, variable_names=[name])[name]))
        loaders |= {field: partial(np.asarray, array) for field, array in fields.items()}
    return loaders


def _load(path: Path, name: str) -> np.ndarray:
    with explained(path, _MEND):
        return _plain(scipy.io.loadmat(path, variable_names=[name])[name])


def _fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif not value.dtype.names and value.size and (array := _plain(value)).tolist() != [""]:
        yield name, array


def _plain(array: Any) -> np.ndarray:
    if scipy.sparse.issparse(array):
        return array.toarray()
    if array.dtype == object:  # a cell array, which serves for labels
        return np.array([str(c.flat[0]) if c is not None and c.size else "" for c in array.flat])
    return array.ravel() if array.ndim == 2 and array.shape[0] == 1 else array


def _open_hdf5(path: Path) -> _MatlabLoaders:
    """Format 7.3, which is HDF5 with every array transposed."""
    h5py = import_extra("h5py", "matlab", path)
    names: list[str] = []

    def collect(name: str, node: Any) -> None:
        plain = isinstance(node, h5py.Dataset) and not name.startswith("#")
        if plain and "MATLAB_sparse" not in node.parent.attrs:
            names.append(name)

    def load(name: str) -> np.ndarray:
        with explained(path, _MEND), h5py.File(path, "r") as file:
            return _plain(_dataset(file, file[name]))

    with explained(path, _MEND), h5py.File(path, "r") as file:
        file.visititems(collect)
    return {name.replace("/", "."): partial(load, name) for name in names}


def _dataset(file: Any, node: Any) -> np.ndarray:
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if node.external or node.is_virtual:
        raise ValueError(f"{node.name} is stored in other files")
    if "MATLAB_object_decode" in node.attrs:
        raise ValueError(f"{node.name} is an object, such as a table or a string array")
    array, kind = np.atleast_2d(node[()]).T, node.attrs.get("MATLAB_class")
    if kind in (b"char", "char"):
        return np.array(["".join(map(chr, row)) for row in array.tolist()])
    if array.dtype == object:
        cells = np.empty(array.size, object)
        for i, reference in enumerate(array.flat):
            cells[i] = _dataset(file, file[reference])
        return cells
    return array
