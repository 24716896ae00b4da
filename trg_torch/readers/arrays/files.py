"""Open the arrays in .npy, .npz and .mat files, without pickles."""

import math
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from trg_torch.readers.libraries import explained
from trg_torch.readers.storage import DiskArray

Array = np.ndarray | DiskArray
Loaders = Mapping[str, Callable[[], Array]]

_MEND = "Save it again as plain arrays of numbers or strings."


def open_arrays(path: Path) -> Loaders:
    """A loader for each array in the file, by name."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"x": partial(_load_npy, path, None)}
    if suffix == ".mat":
        from trg_torch.readers.arrays.matlab import open_matlab  # scipy.io is slow to import

        return open_matlab(path)
    with explained(path, _MEND), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name[:-4]: partial(_load_npy, path, name) for name in names}


def _load_npy(path: Path, member: str | None) -> Array:
    with explained(path, _MEND), ExitStack() as stack:
        file: IO[bytes]
        if member is None:
            file = stack.enter_context(path.open("rb"))
        else:
            file = stack.enter_context(tempfile.TemporaryFile())
            with zipfile.ZipFile(path) as archive, archive.open(member) as packed:
                shutil.copyfileobj(packed, file)
            file.seek(0)
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled Python objects, which are not loaded")
        offset = file.tell()
        if file.seek(0, os.SEEK_END) < offset + math.prod(shape) * dtype.itemsize:
            raise ValueError("it is cut short")
        if min(shape, default=1) <= 0 or not dtype.itemsize:
            return np.empty(shape, dtype)
        if not shape:
            file.seek(offset)
            return np.frombuffer(file.read(dtype.itemsize), dtype)
        stack.pop_all()
        return DiskArray(file, dtype, shape, offset=offset, order="F" if fortran else "C")
