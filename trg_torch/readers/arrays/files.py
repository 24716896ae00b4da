"""Open the arrays in .npy, .npz and .mat files, without pickles."""

import math
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io
import scipy.sparse

from trg_torch.readers.storage import DiskArray

Array = np.ndarray | DiskArray


def open_arrays(path: Path) -> dict[str, Callable[[], Array]]:
    """A loader for each array in the file, by name."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"x": partial(_load_npy, path, None)}
    with _explained(path):
        if suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
            return {name[:-4]: partial(_load_npy, path, name) for name in names}
        return {name: partial(_load_mat, path, name) for name, *_ in scipy.io.whosmat(path)}


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except NotImplementedError:
        raise ValueError(
            f"{path} is in MATLAB's 7.3 format. Save it with save(..., '-v7')."
        ) from None
    except (
        *(ValueError, TypeError, IndexError, EOFError, OSError),
        *(zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError),
    ) as error:
        if isinstance(error, OSError) and error.errno:  # the disk's fault, not the content's
            raise
        raise ValueError(
            f"{path} cannot be read as {path.suffix}: {error}. Save it again as plain arrays of "
            "numbers or strings (from Octave, with save -v7)."
        ) from None


def _load_npy(path: Path, member: str | None) -> Array:
    with _explained(path), ExitStack() as stack:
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
        if not shape or 0 in shape:
            return np.empty(shape or 0, dtype)
        stack.pop_all()
        return DiskArray(file, dtype, shape, offset=offset, order="F" if fortran else "C")


def _load_mat(path: Path, name: str) -> Array:
    with _explained(path):
        array = scipy.io.loadmat(path, variable_names=[name])[name]
        if scipy.sparse.issparse(array):
            return array.toarray()
        if array.dtype == object:  # a cell array, which serves for labels
            return np.array([str(c.flat[0]) if np.size(c) else "" for c in array.flat])
        return array.ravel() if array.ndim == 2 and array.shape[0] == 1 else array
