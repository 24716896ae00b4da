"""The paper's result table: TRG and its baselines on the video, as the labels get fewer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from torch import Tensor

from trg_torch.checks.inputs import whole_number
from trg_torch.experiments.result_tables import ResultRow, over_draws, write_rows
from trg_torch.experiments.scoring import accuracy, fit_on_shared_graph, nearest_examples
from trg_torch.experiments.table import network
from trg_torch.experiments.table.options import TableOptions
from trg_torch.model import TRG
from trg_torch.report.sweep_plots import plot_table
from trg_torch.report.tables import print_table
from trg_torch.tasks.digits import VideoTask
from trg_torch.tasks.options import DataOptions

# Accuracy and seconds in Gori, Maggini and Rossi, "Collapsing of dimensionality".
_PRINTED = {
    32400: {"TRG": (0.87, 320.05), "10-NN": (0.60, 98.11), "network": (0.83, 640.01)},
    16200: {"TRG": (0.82, 414.35), "10-NN": (0.58, 62.43), "network": (0.82, 373.59)},
    8100: {"TRG": (0.78, 431.24), "10-NN": (0.55, 34.70), "network": (0.79, 204.87)},
    3240: {"TRG": (0.75, 421.67), "10-NN": (0.50, 13.64), "network": (0.73, 73.98)},
    1620: {"TRG": (0.71, 329.42), "10-NN": (0.44, 4.81), "network": (0.67, 17.09)},
    320: {"TRG": (0.59, 306.91), "10-NN": (0.23, 1.26), "network": (0.45, 4.05)},
    30: {"TRG": (0.35, 360.95), "10-NN": (0.15, 0.44), "network": (0.12, 2.14)},
}
_PRINTED_FRAMES = 32400
_METHODS = "TRG", "10-NN", "network", "1-NN", "diffusion", "diffusion on gradients"
_VALIDATION_DIGITS = 2500

Budgets = dict[int, Tensor]  # labels (T,) by their count


def run(
    options: TableOptions, data: DataOptions, output: Path, device: str = "cpu"
) -> dict[str, Any]:
    """Write draws.csv, summary.csv and table.png, and return the summary."""
    _check(options)
    rows: list[ResultRow] = []
    recipes: dict[int, network.Recipe] = {}
    for seed in range(data.seed, data.seed + options.draws):
        start = perf_counter()
        task = VideoTask(replace(data, seed=seed, features="pixels")).to(device)
        budgets = {count: task.draw_labels(count, seed) for count in options.labels}
        if not recipes:
            print(*task.notes())
            recipes = _choose_recipes(task, budgets, options)
            _warm_up(task)
        task[:1]  # rendering is no method's time
        scales = task.scales("paper")
        seed_rows = [
            *_graph_methods(task, budgets, {"TRG": "paper", "diffusion": "diffusion"}, scales),
            *_supervised_methods(task, budgets, recipes),
        ]
        if options.gradients:
            rules = {"diffusion on gradients": "diffusion"}
            seed_rows += _graph_methods(task.with_features("gradients"), budgets, rules, {})
        rows += [{"seed": seed} | row for row in seed_rows]
        print(f"seed {seed}: {perf_counter() - start:.0f} s", flush=True)

    rows.sort(key=lambda row: (_METHODS.index(row["method"]), -row["labels"]))
    summary = over_draws(rows, ["method", "labels"], ["test_accuracy", "seconds"])
    printed = _PRINTED if len(task) == _PRINTED_FRAMES else {}
    for row in summary:
        figures = printed.get(row["labels"], {}).get(row["method"], (None, None))
        row["printed"], row["printed_seconds"] = figures
    write_rows(output / "draws.csv", rows)
    write_rows(output / "summary.csv", summary)
    plot_table(summary, output / "table.png")
    _print("Test accuracy", summary, "test_accuracy", "printed", 3)
    _print("Seconds to train and test", summary, "seconds", "printed_seconds", 2)
    chosen = [{"labels": count, **recipe._asdict()} for count, recipe in recipes.items()]
    return {"summary": summary, "network": chosen}


def _check(options: TableOptions) -> None:
    whole_number("--table.draws", options.draws, 1, 10**4)
    whole_number("--table.max-steps", options.max_steps, 1, 10**9)
    if min(options.labels, default=0) < 1:
        raise ValueError(f"--table.labels needs counts of 1 or more, got {options.labels}")
    rates = options.learning_rates
    if not rates or not all(0 < rate < math.inf for rate in rates):
        raise ValueError(f"--table.learning-rates needs positive numbers, got {rates}")


def _warm_up(task: VideoTask) -> None:
    """Load the compiled kernels, so that no method's time includes that."""
    for rule in "paper", "diffusion":
        model, frames = TRG(10, rule).to(task.device), task.vectors(slice(0, 1000))
        model.partial_fit(frames, task.targets[:1000])
        model.predict(frames)


def _choose_recipes(
    task: VideoTask, budgets: Budgets, options: TableOptions
) -> dict[int, network.Recipe]:
    digits, targets = task.video.validation()
    some = slice(None, None, len(digits) // _VALIDATION_DIGITS + 1)
    validation = task.encode(digits[some]), targets[some].to(task.device)
    return {
        count: network.choose_recipe(
            _examples(task, labels),
            validation,
            learning_rates=options.learning_rates,
            max_steps=options.max_steps,
            seed=task.options.seed,
        )
        for count, labels in budgets.items()
    }


def _graph_methods(
    task: VideoTask, budgets: Budgets, rules: dict[str, str], scales: dict[str, float]
) -> Iterator[ResultRow]:
    """Each model is charged all the work that they share, and its own."""
    (test,) = task.held_out
    runs = [(method, count) for method in rules for count in budgets]
    models = [task.build_model(rule=rules[method], features=None, **scales) for method, _ in runs]
    start = perf_counter()
    group = fit_on_shared_graph(models, [budgets[count] for _, count in runs], task)
    nodes = group.graph.nearest(task.encode(test.frames)).cpu()
    shared = perf_counter() - start - sum(group.seconds)
    for index, ((method, count), model) in enumerate(zip(runs, models, strict=True)):
        start = perf_counter()
        classes = model.classify(model.values[nodes]).cpu()
        seconds = shared + group.seconds[index] + perf_counter() - start
        score = None if index in group.diverged else accuracy(classes, test)
        yield _row(method, count, score, seconds)


def _supervised_methods(
    task: VideoTask, budgets: Budgets, recipes: dict[int, network.Recipe]
) -> Iterator[ResultRow]:
    (test,) = task.held_out
    queries = task.encode(test.frames)
    for count, labels in budgets.items():
        x, classes = _examples(task, labels)
        start = perf_counter()
        neighbours = classes[nearest_examples(x, queries, 10)]
        winners = majority(neighbours).cpu()  # which waits for a GPU
        seconds = perf_counter() - start  # one search serves both, and both are charged it
        yield _row("10-NN", count, accuracy(winners, test), seconds)
        yield _row("1-NN", count, accuracy(neighbours[:, 0], test), seconds)

        start = perf_counter()
        trained = network.train_network(x, classes, recipes[count], seed=task.options.seed)
        score = accuracy(network.classify(trained, queries), test)
        yield _row("network", count, score, perf_counter() - start)


def majority(neighbours: Tensor) -> Tensor:
    """(N,): the most frequent class in each row of `neighbours` (N, k); the earliest in a tie."""
    votes = (neighbours[:, :, None] == neighbours[:, None, :]).sum(2)
    return neighbours.gather(1, votes.argmax(1, keepdim=True))[:, 0]


def _examples(task: VideoTask, labels: Tensor) -> tuple[Tensor, Tensor]:
    frames, classes = task.examples(labels)
    return task.encode(frames), classes.to(task.device)


def _row(method: str, count: int, score: float | None, seconds: float) -> ResultRow:
    return {"method": method, "labels": count, "test_accuracy": score, "seconds": seconds}


def _print(title: str, summary: list[ResultRow], key: str, printed: str, digits: int) -> None:
    lines: dict[int, ResultRow] = {}
    for row in summary:
        entry = "diverged" if row[key] is None else f"{row[key]:.{digits}f}"
        entry += f" ({row[printed]:.2f})" if row[printed] else ""
        lines.setdefault(row["labels"], {"labels": row["labels"]})[row["method"]] = entry
    print(f"\n{title}, on pixels unless named. The paper's figures are in brackets.", end="")
    print_table(list(lines.values()))
