"""Progress bars for long loops. A command turns them on; the library shows none."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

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


def tracked(items: Iterable[Item], title: str, total: int | None = None) -> Iterable[Item]:
    """`total` is about how many items there are, if they have no length."""
    hidden = _hidden.get()
    if hidden:
        return items
    from tqdm import tqdm  # not at the top, where `--help` would wait for it

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(items, title, total, leave=False, disable=hidden, bar_format=layout)
