"""Labels as sorted spans of frames that do not overlap."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Span(NamedTuple):
    start: int
    end: int  # excluded
    name: str


def within(spans: Iterable[Span], start: int, end: int) -> list[Span]:
    """The parts of the spans that lie from `start` up to `end`."""
    cut = (Span(max(own.start, start), min(own.end, end), own.name) for own in spans)
    return [own for own in cut if own.start < own.end]


def replaced(spans: Iterable[Span], start: int, end: int, new: Iterable[Span]) -> list[Span]:
    """The spans with `new` in place of whatever lay from `start` up to `end`.

    >>> [tuple(own) for own in replaced([Span(0, 9, "a")], 3, 5, [Span(3, 4, "b")])]
    [(0, 3, 'a'), (3, 4, 'b'), (5, 9, 'a')]
    """
    spans = list(spans)
    return joined([*within(spans, 0, start), *within(new, start, end), *within(spans, end, 2**62)])


def joined(spans: Iterable[Span]) -> list[Span]:
    """In order, with neighbours of one class as one span."""
    found: list[Span] = []
    for span in sorted(spans):
        if found and (found[-1].end, found[-1].name) == (span.start, span.name):
            span = span._replace(start=found.pop().start)
        found.append(span)
    return found


def gaps(spans: Iterable[Span], start: int, end: int) -> list[tuple[int, int]]:
    """The stretches from `start` up to `end` that no span covers."""
    edges = [start, *(edge for own in within(spans, start, end) for edge in own[:2]), end]
    return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
