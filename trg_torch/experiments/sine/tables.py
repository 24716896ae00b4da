"""Numbers of the one-dimensional experiments, as CSV, JSON and text."""

import math
from pathlib import Path
from typing import Any

import pandas as pd


def write_columns(path: Path, **columns: Any) -> None:
    pd.DataFrame(columns).to_csv(path, index=False)


def summarise(
    rows: dict[str, dict[str, Any]], path: Path, headings: dict[str, str]
) -> dict[str, Any]:
    """Write one row per run, print the columns in ``headings``, and return JSON-safe rows."""
    safe = {
        name: {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in row.items()
        }
        for name, row in rows.items()
    }
    pd.DataFrame.from_dict(safe, orient="index").to_csv(path, index_label="run")
    shown = {
        name: {heading: _text(row[key]) for key, heading in headings.items()}
        for name, row in safe.items()
    }
    print(pd.DataFrame.from_dict(shown, orient="index").to_string())
    return {"runs": safe}


def _text(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
