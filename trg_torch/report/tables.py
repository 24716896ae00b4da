"""Rows of results as a table, on the terminal or in a CSV file."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import Any

from trg_torch.readers.intervals import inert
from trg_torch.storage.atomic import replacing

CLASSES_SHOWN = 30  # a table of more would flood the terminal


@contextmanager
def csv_file(path: str | PathLike[str]) -> Iterator[Any]:
    """A writer to a file that appears whole or not at all."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield csv.writer(file)


def write_table(path: str | PathLike[str], rows: Sequence[Mapping[str, Any]]) -> None:
    """With a column for each key of any row. None is an empty entry."""

    def entry(value: Any) -> str:
        if isinstance(value, float):
            return f"{round(value, 6):.12g}"
        return "" if value is None else inert(str(value))

    keys = list(dict.fromkeys(key for row in rows for key in row))
    with csv_file(path) as writer:
        writer.writerow(map(entry, keys))
        writer.writerows([entry(row.get(key)) for key in keys] for row in rows)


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
