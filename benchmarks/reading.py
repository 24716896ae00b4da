"""Time reading an 8-hour log at 50 Hz, against pandas reading it with no checks.

python benchmarks/reading.py [ROWS]
"""

import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from trg_torch.readers import open_recording


def write_log(path: Path, clock: np.ndarray) -> None:
    values = np.random.default_rng(0).normal(size=(5000, 6)) * [1, 1, 1, 50, 50, 50]
    rows = [",".join(f"{value:.4f}" for value in row) for row in values]
    with path.open("w") as file:
        file.write("time,ax,ay,az,gx,gy,gz\n")
        file.writelines(f"{tick},{rows[i % len(rows)]}\n" for i, tick in enumerate(clock.tolist()))


def seconds(read: Callable[[], object]) -> float:
    """The processor time of all threads, at best in three runs."""
    return min(timeit.repeat(read, timer=time.process_time, repeat=3, number=1))


def peak_megabytes(read: Callable[[], object]) -> float:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(count: int = 1_440_000) -> None:
    moments = np.datetime64("2024-03-01T08:00:00.000") + 20 * np.arange(count)
    clocks = {"seconds": np.arange(count) / 50, "ISO dates": moments.astype(str)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        write_log(path, clocks["seconds"][:100])
        open_recording(path)  # imports
        for name, clock in clocks.items():
            write_log(path, clock)
            dates = ["time"] if clock.dtype.kind == "U" else None
            ours = seconds(partial(open_recording, path))
            plain = seconds(partial(pd.read_csv, path, parse_dates=dates))
            print(f"{name}: {ours:.2f} s, pandas {plain:.2f} s, ratio {ours / plain:.1f}")
        print(f"peak memory: {peak_megabytes(partial(open_recording, path)):.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
