"""Using several cores, for small torch operations or for compiled loops."""

import ctypes
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import torch

from trg_torch.kernels.threads import serial_torch

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_THREADS = 4  # more would mostly wait for the interpreter's lock
_TEAM_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def map_in_threads(
    function: Callable[[Piece], Result], pieces: Sequence[Piece], most: int = _MOST_THREADS
) -> list[Result]:
    """`function` of each piece, in order, on at `most` so many threads.

    A thread takes whole pieces, so unlike torch's pool it never waits for one that lost its core.
    """
    threads = min(torch.get_num_threads(), len(pieces), most)
    with serial_torch():
        if threads < 2:
            return list(map(function, pieces))
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            return list(pool.map(function, pieces))


def map_in_torch_pool(function: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """`function` of each piece, in order, on the threads that run torch's own operations.

    Those spin for milliseconds after each operation, so between a model's layers other threads
    would find no free core. `function` should spend its time without the interpreter's lock.
    """
    run_team = _openmp_parallel()
    if run_team is None or len(pieces) < 2:
        return map_in_threads(function, pieces, len(pieces))
    results: list[Future[Result]] = [Future() for _ in pieces]
    waiting = iter(list(zip(pieces, results, strict=True)))

    def work(_: object) -> None:
        for piece, result in waiting:
            try:
                result.set_result(function(piece))
            except BaseException as error:  # it cannot pass through the C frames
                result.set_exception(error)

    # A team of another size than torch's would end or start threads at each call.
    run_team(_TEAM_TASK(work), None, torch.get_num_threads(), 0)
    return [result.result(timeout=0) for result in results]


@cache
def _openmp_parallel() -> Any:
    """The entry to a parallel region in the OpenMP that torch is linked to, if it has GNU's."""
    try:
        entry = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    entry.argtypes, entry.restype = (
        [_TEAM_TASK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint],
        None,
    )
    return entry
