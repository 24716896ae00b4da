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
    cut = (Span(max(span.start, start), min(span.end, end), span.name) for span in spans)
    return [span for span in cut if span.start < span.end]


def replaced(spans: Iterable[Span], start: int, end: int, new: Iterable[Span]) -> list[Span]:
    """The spans with `new` in place of whatever lay from `start` up to `end`.

    >>> [tuple(span) for span in replaced([Span(0, 9, "a")], 3, 5, [Span(3, 4, "b")])]
    [(0, 3, 'a'), (3, 4, 'b'), (5, 9, 'a')]
    """
    spans = list(spans)
    return joined([*within(spans, 0, start), *within(new, start, end), *within(spans, end, 2**62)])


def joined(spans: Iterable[Span]) -> list[Span]:
    """In order, with neighbours of one class as one span."""
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and (merged[-1].end, merged[-1].name) == (span.start, span.name):
            span = span._replace(start=merged.pop().start)
        merged.append(span)
    return merged


def gaps(spans: Iterable[Span], start: int, end: int) -> list[tuple[int, int]]:
    """The stretches from `start` up to `end` that no span covers."""
    edges = [start, *(edge for span in within(spans, start, end) for edge in span[:2]), end]
    return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
