"""Using several cores for work that is made of small torch operations."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

from trg_torch.kernels.threads import serial_torch

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_THREADS = 4  # more would mostly wait for the interpreter's lock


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
