"""Progress bars for the learner's long loops. A command turns them on; the library shows none."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_hidden: ContextVar[bool | None] = ContextVar("hidden", default=True)


@contextmanager
def showing_progress(shown: bool | None) -> Iterator[None]:
    """Inside the block. None shows them on a terminal."""
    token = _hidden.set(None if shown is None else not shown)
    try:
        yield
    finally:
        _hidden.reset(token)


def tracked(items: Sequence[Item], title: str) -> Iterable[Item]:
    hidden = _hidden.get()
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return items if hidden else tqdm(items, title, leave=False, disable=hidden, bar_format=layout)
