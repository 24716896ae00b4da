"""A grid of settings. Models that can share a graph do, and one that diverges is a result."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np

from trg_torch.experiments.result_tables import (
    ResultRow,
    mean_and_spread,
    over_draws,
    write_rows,
)
from trg_torch.experiments.scoring import (
    fit_on_shared_graph,
    score_nearest_label,
    score_on_shared_graph,
)
from trg_torch.experiments.sweep.grid import SweepGrid
from trg_torch.graph import TemporalGraph
from trg_torch.report.sweep_plots import SweepLayout, plot_sweep
from trg_torch.report.tables import print_table
from trg_torch.tasks.task import HeldOut, Task

_ROWS_PRINTED = 40


def run(grid: SweepGrid, output: Path, *, nearest_label: bool = True) -> dict[str, Any]:
    """Write draws.csv, summary.csv and the pictures, and return the summary."""
    options = grid.options
    layout = SweepLayout.of(grid.axes, options.x, options.lines, options.columns, options.rows)
    rows: list[ResultRow] = []
    for stream, task in grid.streams():
        start, tests = time.perf_counter(), grid.tests(task)
        if not rows:
            print(*task.notes(), sep="\n")
        stream_rows = _on_stream(grid, task, tests, nearest_label)
        common = {**dict.fromkeys(grid.axes), **stream, "seed": task.options.seed}
        rows += [common | row for row in stream_rows]
        where = ", ".join(f"{name} {common[name]}" for name in ("seed", *stream))
        print(
            f"{where}: {len(stream_rows)} results in {time.perf_counter() - start:.1f} s",
            flush=True,
        )

    headings = {test.key: test.heading for test in tests}
    summary = over_draws(rows, list(grid.axes), ["num_nodes", *headings])
    write_rows(output / "draws.csv", rows)
    write_rows(output / "summary.csv", summary)
    for key, heading in headings.items():
        plot_sweep(summary, grid.axes, layout, key, heading, output)
    _print(summary, grid, headings)
    return {"scored_on": options.scored_on, "axes": grid.axes, "summary": summary}


def _on_stream(
    grid: SweepGrid, task: Task, tests: list[HeldOut], nearest_label: bool
) -> list[ResultRow]:
    counts = grid.axes.get("labels", [task.options.labels])
    labels = {count: task.draw_labels(count, task.options.seed) for count in counts}
    rows = []
    for members in grid.groups(task):
        points = [{"labels": counts[0]} | point for point, _ in members]
        models = [model for _, model in members]
        group = fit_on_shared_graph(models, [labels[point["labels"]] for point in points], task)
        scores, totals = score_on_shared_graph(group, task, tests), temporal_totals(group.graph)
        for index, model in enumerate(models):
            total = totals.get(model.rule)
            facts = {
                "radius": group.graph.epsilon,
                "num_nodes": group.graph.num_nodes,
                "largest_temporal_weight": total and model.settings["eta"] * total,
                "diverged_in_training": index in group.diverged,
            }
            rows.append(points[index] | facts | scores[index])
    for count in counts if nearest_label else ():
        nearest = score_nearest_label(task, labels[count], tests)
        rows.append({"rule": "1-NN", "labels": count} | nearest)
    return rows


def temporal_totals(graph: TemporalGraph) -> dict[str, float]:
    """The largest sum of a node's temporal weights at η = 1, under each of the paper's rules."""
    node, _, moves = graph.temporal_edges.numpy(force=True).T
    most = np.zeros(graph.num_nodes)
    np.maximum.at(most, node, moves)
    sums = np.bincount(node, moves, graph.num_nodes) / most.clip(1)
    # The program's weights sum to a node's largest count over the largest of all.
    return {"paper": float(sums.max()), "reference": 1.0}


def _print(summary: list[ResultRow], grid: SweepGrid, headings: dict[str, str]) -> None:
    shown, key = summary, list(headings)[-1]
    if len(summary) > _ROWS_PRINTED:
        shown = []
        for rule in dict.fromkeys(row["rule"] for row in summary):
            of_rule = [row for row in summary if row["rule"] == rule]
            stable = [row for row in of_rule if not any(row[f"{k}_diverged"] for k in headings)]
            if rule in grid.axes["rule"]:
                print(f"{rule}: {len(of_rule) - len(stable)} of {len(of_rule)} settings diverged.")
            shown += sorted(stable, key=lambda row: -row[key])[:3]
        print(f"The highest of each rule ({headings[key]}); summary.csv has all:")
    if shown:
        print_table(
            [
                {name: row[name] for name in grid.axes}
                | {"nodes": row["num_nodes"] and f"{row['num_nodes']:,.0f}"}
                | {heading: mean_and_spread(row, measure) for measure, heading in headings.items()}
                for row in shown
            ],
            digits=6,
        )
