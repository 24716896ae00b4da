"""Using several cores for work that is made of small torch operations."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

from trg_torch.kernels.threads import serial_torch

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_THREADS = 4  # more would mostly wait for the interpreter's lock


def map_in_threads(function: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """`function` of each piece, in order.

    A thread takes whole pieces, so unlike torch's pool it never waits for one that lost its core.
    """
    threads = min(torch.get_num_threads(), len(pieces), _MOST_THREADS)
    with serial_torch():
        if threads < 2:
            return list(map(function, pieces))
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            return list(pool.map(function, pieces))
