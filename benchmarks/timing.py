"""What the benchmarks share: timing side by side, and tables."""

import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import torch


def best_times(jobs: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Each job's fastest run. The jobs take turns, so a slow spell hits them all."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            time.sleep(0.2)  # lets the last job's worker threads stop spinning
            best[name] = min(best[name], seconds(job))
    return best


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    import resource  # absent on Windows, where the other benchmarks still run

    unit = 1 if sys.platform == "darwin" else 1024  # macOS counts bytes and Linux kibibytes
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def print_machine() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, torch {torch.__version__}")


def print_table(title: str, headings: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, printed row by row as the rows are measured."""
    print(f"\n{title}\n\n| {' | '.join(map(str, headings))} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def mean_and_spread(values: Iterable[float]) -> str:
    """The mean ± the standard deviation."""
    sample = np.array(list(values))
    return f"{sample.mean():.3f} ± {sample.std(ddof=min(1, len(sample) - 1)):.3f}"
