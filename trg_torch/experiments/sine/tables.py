"""Numbers of the one-dimensional experiments, as CSV, JSON and text."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from trg_torch.report.tables import print_table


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
    shown = [{"run": name, **row} for name, row in safe.items()]
    print_table(shown, {"run": "run", **headings}, digits=4)
    return {"runs": safe}
