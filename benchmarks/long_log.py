"""train.py and evaluate.py on a sensor log of 48 minutes and of 8 hours, from CSV, and on
half an hour of 64 columns.

python benchmarks/long_log.py

The logs repeat the bundled watch recording, each time with other gains and noise.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from recording_sets import balanced_accuracy, draw_labels, segment_f1
from scipy.signal import lfilter
from timing import print_machine, print_table

from trg_datasets import watch_files
from trg_torch.readers import ReadOptions, open_recording

ROOT = Path(__file__).parents[1]


def write_log(folder: Path, rows: int) -> np.ndarray:
    """log.csv and labels.csv, with three labels a class. Returns the truth."""
    data, labels = watch_files(1)
    watch = open_recording(data, ReadOptions(label_file=str(labels), scaling="none"))
    rng, repeat = np.random.default_rng(0), np.arange(rows) // len(watch)
    x = watch.read(slice(None))[np.arange(rows) % len(watch)]
    x = x * rng.uniform(0.8, 1.2, (repeat[-1] + 1, 6))[repeat] + rng.normal(0, 0.03, x.shape)
    table = pd.DataFrame(x, pd.Index(np.arange(rows) / 50, name="seconds"), watch.layout["columns"])
    table.to_csv(folder / "log.csv", float_format="%.3f")
    return write_labels(folder, np.resize(watch.labels.numpy(), rows))


def write_wide_log(folder: Path, rows: int) -> np.ndarray:
    """The same files for 64 columns like EEG: slow noise, and a rhythm for each of three states."""
    rng = np.random.default_rng(0)
    truth = np.repeat(rng.integers(3, size=rows // 5000 + 1), 5000)[:rows]
    x = lfilter([1], [1, -0.95], rng.normal(size=(64, rows))).T
    rhythm = np.sin(np.cumsum(np.array([0.1, 0.3, 0.6])[truth]))
    x += rhythm[:, None] * rng.normal(size=(3, 64))[truth]
    pd.DataFrame(x).add_prefix("channel ").to_csv(
        folder / "log.csv", float_format="%.2f", index=False
    )
    return write_labels(folder, truth)


def write_labels(folder: Path, truth: np.ndarray) -> np.ndarray:
    positions = draw_labels(truth, 0)
    table = pd.DataFrame({"position": positions, "label": truth[positions]})
    table.to_csv(folder / "labels.csv", index=False)
    return truth


def run(script: str, folder: Path, *flags: str) -> tuple[float, float]:
    """Seconds and peak gigabytes."""
    start = time.perf_counter()
    command = [sys.executable, ROOT / script, "--data", "log.csv", *flags]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{script} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e9


def measure(write: Callable[[Path, int], np.ndarray], rows: int) -> list[list[object]]:
    with tempfile.TemporaryDirectory() as name:
        folder, lines = Path(name), []
        truth = write(folder, rows)
        for script, output, flags in (
            ("train.py", "run/predictions.csv", "--label-file labels.csv --output run"),
            ("evaluate.py", "p.csv", "--checkpoint run --predictions p.csv"),
            ("evaluate.py", "q.csv", "--checkpoint run --predictions q.csv --online"),
        ):
            seconds, gigabytes = run(script, folder, *flags.split())
            predicted = pd.read_csv(folder / output)["class"].to_numpy()
            scores = (
                f"{balanced_accuracy(predicted, truth):.3f} / {segment_f1(predicted, truth):.2f}"
            )
            command = script + " --online" * ("online" in flags)
            lines.append(
                [f"`{command}`", f"{rows:,}", f"{seconds:.0f}", f"{gigabytes:.2f}", scores]
            )
        return lines


if __name__ == "__main__":
    print_machine()
    measure(write_log, 20_000)  # so that the kernels are cached
    headings = ["Command", "Rows", "Seconds", "Peak, GB", "Accuracy / F1"]
    lines = (line for rows in (144_000, 1_440_000) for line in measure(write_log, rows))
    print_table("Six columns at 50 Hz", headings, lines)
    print_table("64 columns", headings, measure(write_wide_log, 400_000))
