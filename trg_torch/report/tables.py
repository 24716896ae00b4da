"""Rows of results as a table on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any


def print_table(
    rows: Sequence[Mapping[str, Any]], headings: Mapping[str, str] | None = None, *, digits: int = 3
) -> None:
    """Print words to the left and numbers to the right.

    Args:
        rows: A missing value is shown as "-".
        headings: The keys to show, each with its heading. By default the keys of the first row.
        digits: Significant digits of a float. One whose key ends in "accuracy" has four decimals.
    """
    columns = []
    for key, heading in (headings or {key: key for key in rows[0]}).items():
        entries = [_formatted(key, row.get(key), digits) for row in rows]
        words = isinstance(rows[0].get(key), str) and entries[0][:1].isalpha()
        width = max(map(len, [heading, *entries]))
        columns.append([(str.ljust if words else str.rjust)(c, width) for c in (heading, *entries)])
    lines = ("  ".join(line).rstrip() for line in zip(*columns, strict=True))
    print("\n" + "\n".join(lines) + "\n")


def _formatted(key: str, value: Any, digits: int) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4f}" if key.endswith("accuracy") else f"{value:.{digits}g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
