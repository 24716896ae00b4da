"""The paper's table of random walks, with our counts beside the printed ones."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from trg_datasets import MNISTWalk
from trg_torch.experiments.result_tables import ResultRow, write_rows
from trg_torch.experiments.sequences.options import SequencesOptions
from trg_torch.report.tables import print_table
from trg_torch.tasks.options import DataOptions


def run(options: SequencesOptions, data: DataOptions, output: Path) -> dict[str, Any]:
    """Write sequences.csv, with one row for each count, and return those rows."""
    names = list(MNISTWalk.PRINTED) if options.names is None else options.names
    if not names or not set(names) <= MNISTWalk.PRINTED.keys():
        raise ValueError(
            f"--sequences.names must be among {', '.join(MNISTWalk.PRINTED)}; got {names}"
        )
    if data.data_dir is None:
        print("The paper's walks need full MNIST: give --data-dir.")
    rows: list[ResultRow] = []
    shown = []
    for name in names:
        walk = MNISTWalk(name, data.seed, data.data_dir)
        ours, printed = _counts(*walk.statistics()[1:]), _counts(*MNISTWalk.PRINTED[name][1:])
        line: ResultRow = {"sequence": name, "steps": f"{len(walk):,}"}
        for key, count in ours.items():
            rows.append({"sequence": name, "count": key, "ours": count, "printed": printed[key]})
            line[key.replace("_", " ")] = None if count is None else f"{count:,} ({printed[key]:,})"
        shown.append(line)
    rows = [row for row in rows if row["ours"] is not None]
    write_rows(output / "sequences.csv", rows)
    print("The paper's counts are in brackets.")
    print_table(shown)
    return {"sequences": rows}


def _counts(visited: tuple[int, ...], class_changes: int) -> dict[str, int | None]:
    by_digit = {f"visited_{digit}s": dict(enumerate(visited)).get(digit) for digit in range(3)}
    return by_digit | {"visited": sum(visited), "class_changes": class_changes}
