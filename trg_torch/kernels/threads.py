"""Keeping small operations off the thread pools.

A pooled operation ends when its slowest thread does. Beside another busy process, that thread
waits for a core, which takes far longer than a small operation itself.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ContextDecorator, contextmanager
from functools import cached_property
from typing import Any

import torch
from threadpoolctl import ThreadpoolController


class _SerialBlas(ContextDecorator):
    """Every BLAS on one thread. The setting is global, so the last caller out restores it."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._pooled: list[tuple[Any, int]] = []

    @cached_property
    def _libraries(self) -> list[Any]:
        import scipy.linalg  # noqa: F401  (it brings another BLAS, which must be listed too)

        return ThreadpoolController().select(user_api="blas").lib_controllers

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                sizes = [(library, library.get_num_threads() or 1) for library in self._libraries]
                self._pooled = [(library, size) for library, size in sizes if size > 1]
                for library, _ in self._pooled:
                    _resize(library, 1)
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                for library, size in self._pooled:
                    _resize(library, size)


def _resize(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # From threadpoolctl 3.8, no other thread could resize it after this one.
    getattr(library, "clear_controlling_thread", lambda: None)()


serial_blas = _SerialBlas()


@contextmanager
def serial_torch(wanted: bool = True) -> Iterator[None]:
    """torch's CPU operations on the calling thread alone, if that is `wanted`."""
    threads = torch.get_num_threads()
    if not wanted or threads == 1:
        yield
        return
    try:
        torch.set_num_threads(1)
        yield
    finally:
        torch.set_num_threads(threads)
