"""Compiled kernels on disk, named after all that went into them.

numba's own cache looks at one source file, so a caller outlives an edit to what it calls. This one
needs numba's private interfaces, and gives way to numba's own where a release has moved them.
"""

from __future__ import annotations

import importlib
import os
import pickle
import sys
import uuid
import zlib
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import llvmlite
import numba
import numpy as np

from trg_torch.kernels.fingerprint import fingerprint

_GROUPS: Any = tuple, list, numba.types.BaseTuple
_in_use: list[tuple[str, str, str, Path | None]] = []  # module, kernel, fingerprint and file

# All that is used of numba.core, here and for the option `_nrt`.
_PRIVATE = (
    "caching:CompileResultCacheImpl.check_cachable",
    "caching:CompileResultCacheImpl.locator",
    "caching:CompileResultCacheImpl.rebuild",
    "caching:CompileResultCacheImpl.reduce",
    "caching:NullCache.load_overload",
    "caching:NullCache.save_overload",
    "caching:_CacheLocator.get_cache_path",
    "codegen:JITCPUCodegen.magic_tuple",
    "cpu:CPUContext.refresh",
    "cpu:CPUTargetOptions._nrt",
    "registry:cpu_target.target_context.codegen",
    "runtime:rtsys.initialize",
    "serialize:dumps",
)


@cache
def has_private_interfaces() -> bool:
    try:
        for name in _PRIVATE:
            _private(name)
        return hasattr(numba.njit(lambda: None), "_cache")
    except (ImportError, AttributeError):
        return False


def _private(name: str) -> Any:
    return resolve_name(f"numba.core.{name}")


class KernelCache:
    """One file for each signature and machine. A file that cannot be read or written is skipped."""

    def __init__(self, dispatcher: Any, recipe: object, *, allocates: bool) -> None:
        """`recipe` is the code that does the compiling, which shapes the result too."""
        self._dispatcher, self._recipe, self._allocates = dispatcher, recipe, allocates
        self._function, self._idle = dispatcher.py_func, dispatcher._cache

    def __getattr__(self, name: str) -> Any:
        """Whatever else numba asks of a cache is answered by its own, which does nothing."""
        return getattr(object.__getattribute__(self, "_idle"), name)

    @cached_property
    def source_digest(self) -> str:
        return fingerprint(self._dispatcher, self._recipe)

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature)
        _in_use.append(
            (self._function.__module__, self._function.__name__, self.source_digest, path)
        )
        content = _read(path)
        if content is None:
            return None
        if self._allocates:
            context.refresh()  # slow, and only code that calls numba's helpers needs it
        _private("runtime:rtsys.initialize")(context)
        return self._storage.rebuild(context, pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature)
        if path is None or not self._storage.check_cachable(compiled):
            return
        _write(path, _private("serialize:dumps")(self._storage.reduce(compiled)))
        with suppress(OSError):
            for other in path.parent.glob(f"{self._stem}-*.kernel"):
                if self.source_digest not in other.name:
                    other.unlink()

    @cached_property
    def _storage(self) -> Any:
        return _storage_for(self._function)

    @property
    def _stem(self) -> str:
        module = self._function.__module__.rpartition(".")[2]
        return f"{module}.{self._function.__name__}.{sys.implementation.cache_tag}"

    def _path(self, signature: Any) -> Path | None:
        if self._storage is None:
            return None
        variant = fingerprint(_machine(), _layout(signature))
        folder = Path(self._storage.locator.get_cache_path())
        return folder / f"{self._stem}-{self.source_digest}-{variant}.kernel"


def are_cached() -> bool:
    """Whether `trg_torch.model.warm_up` will only load kernels, and compile none."""
    if not has_private_interfaces():
        return True  # numba's own cache cannot be asked, and only a first run finds it empty
    content = _read(_manifest())
    if content is None:
        return False
    try:
        return all(
            path is not None
            and path.is_file()
            and getattr(importlib.import_module(module), name).disk_cache.source_digest == digest
            for module, name, digest, path in pickle.loads(content)
        )
    except (ImportError, AttributeError):  # a kernel has moved since
        return False


def note_warm(*packages: str) -> None:
    """Tell later calls of `are_cached` to look for the kernels of `packages` that have run."""
    used = sorted({entry for entry in _in_use if entry[0].startswith(packages)}, key=str)
    path, content = _manifest() if has_private_interfaces() else None, pickle.dumps(used)
    if path is not None and _read(path) != content:
        _write(path, content)


def _manifest() -> Path | None:
    storage = _storage_for(are_cached)
    if storage is None:
        return None
    return Path(storage.locator.get_cache_path()) / f"warm-{fingerprint(_machine())}.kernels"


def _storage_for(function: Any) -> Any:
    """numba's choice of folder: NUMBA_CACHE_DIR, then __pycache__, then the user's cache."""
    try:
        return _private("caching:CompileResultCacheImpl")(function)
    except RuntimeError:  # none of them is writable
        return None


def _machine() -> object:
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    processor = _private("registry:cpu_target.target_context.codegen")().magic_tuple()
    options = [repr(getattr(numba.config, name, None)) for name in ("OPT", "BOUNDSCHECK")]
    return versions, processor, options


def _layout(kind: Any) -> object:
    """A numba type in words, with the order of a named tuple's fields, which its name lacks."""
    if isinstance(kind, _GROUPS):
        name = str(getattr(kind, "instance_class", ""))
        return name, getattr(kind, "fields", None), [_layout(part) for part in kind]
    return str(kind)


def _read(path: Path | None) -> bytes | None:
    try:
        content = b"" if path is None else path.read_bytes()
    except OSError:
        return None
    return content[4:] if content[:4] == _checksum(content[4:]) else None


def _write(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    with suppress(OSError):  # on Windows also while another process reads the file
        try:
            partial.write_bytes(_checksum(content) + content)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def _checksum(content: bytes) -> bytes:
    return zlib.adler32(content).to_bytes(4)
