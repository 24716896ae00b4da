"""Rows of results: their means over draws, and their CSV files."""

from __future__ import annotations

import csv
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ResultRow = dict[str, Any]


def over_draws(
    rows: Iterable[ResultRow], by: Sequence[str], measures: Iterable[str]
) -> list[ResultRow]:
    """One row for each value of `by`, with each measure's mean and sample standard deviation.

    A measure is None where a draw diverged. Such draws are counted, and left out of the mean.
    """
    groups: dict[tuple[Any, ...], list[ResultRow]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(name) for name in by), []).append(row)
    summary = []
    for values, draws in groups.items():
        row = {**dict(zip(by, values, strict=True)), "draws": len(draws)}
        for key in measures:
            measured = [draw[key] for draw in draws if draw.get(key) is not None]
            row[key] = statistics.fmean(measured) if measured else None
            if key.endswith("accuracy"):
                row[f"{key}_std"] = statistics.stdev(measured) if len(measured) > 1 else None
                row[f"{key}_diverged"] = len(draws) - len(measured)
        summary.append(row)
    return summary


def write_rows(path: Path, rows: Sequence[ResultRow]) -> None:
    """An accuracy of None is written as "diverged", and any other None as an empty field."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}))
        writer.writeheader()
        for row in rows:
            lost = [key for key in row if key.endswith("accuracy") and row[key] is None]
            writer.writerow(row | dict.fromkeys(lost, "diverged"))


def mean_and_spread(row: ResultRow, key: str) -> str:
    if row[key] is None:
        return "diverged"
    spread, lost = row[f"{key}_std"], row[f"{key}_diverged"]
    text = f"{row[key]:.3f}" + ("" if spread is None else f" ± {spread:.3f}")
    return text + f" ({lost} diverged)" * bool(lost)
