"""Matching a table's columns by name, for any table with `columns`, as pandas and polars have."""

from __future__ import annotations

from collections import Counter
from typing import Any

_NAMES_SHOWN = 5


def column_names(x: Any) -> tuple[str, ...] | None:
    """None for what has no names, such as an array."""
    columns = getattr(x, "column_names", None) if hasattr(x, "schema") else None  # Arrow's
    columns = getattr(x, "columns", None) if columns is None else columns
    return None if columns is None else tuple(map(str, columns))


def in_column_order(x: Any, wanted: tuple[str, ...] | None) -> Any:
    """The `wanted` columns of `x`, in that order. Without names on either side, `x` as it is."""
    given = column_names(x)
    if wanted is None or given is None or given == wanted:
        return x
    if set(given).isdisjoint(wanted) and (_are_positions(given) or _are_positions(wanted)):
        return x
    counts = Counter(given)
    if missing := [name for name in wanted if name not in counts]:
        raise ValueError(
            f"x lacks the columns {_listed(missing)} that the model learnt from, and has "
            f"{_listed(list(given))}; rename them, or pass an array to match by position"
        )
    repeated = Counter(wanted)
    if unclear := [name for name in repeated if counts[name] > 1 or repeated[name] > 1]:
        raise ValueError(
            f"several columns are named {_listed(unclear)}, so they cannot be matched by name; "
            "give the columns in the order of training, or pass an array"
        )
    if hasattr(x, "iloc"):  # pandas, whose labels need not be strings
        position = {name: index for index, name in enumerate(given)}
        return x.iloc[:, [position[name] for name in wanted]]
    return x.select(list(wanted))


def _are_positions(names: tuple[str, ...]) -> bool:
    """As pandas numbers the columns that were given no names."""
    return names == tuple(map(str, range(len(names))))


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(map(repr, names[:_NAMES_SHOWN])) + f" and {more:,} more" * (more > 0)
