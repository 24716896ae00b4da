"""How long the main command takes, against importing torch and Lightning.

python benchmarks/startup.py [--rounds 3]

A first run has an empty kernel cache. Python's bytecode and matplotlib's font list are left warm.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from timing import print_machine, print_table

TRAIN = str(Path(__file__).resolve().parents[1] / "train.py")
MAIN = TRAIN, "--dataset", "mnist_video"


def seconds(*words: str, folder: str, exit_code: int = 0) -> float:
    """The wall time of a Python process that keeps its runs and its kernels in `folder`."""
    variables = os.environ | {"NUMBA_CACHE_DIR": folder}
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *words], cwd=folder, env=variables, capture_output=True)
    if done.returncode != exit_code:
        sys.exit(done.stderr.decode(errors="replace"))
    return time.perf_counter() - start


def one_round() -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "empty.csv").touch()
        imports = seconds("-c", "import torch, lightning", folder=folder)
        first, warm = (seconds(*MAIN, folder=folder) for _ in range(2))
        bad_flag = seconds(TRAIN, "--no-such-flag", folder=folder, exit_code=1)
        bad_file = seconds(TRAIN, "--data", "empty.csv", folder=folder, exit_code=1)
    return [imports, warm, first, bad_flag, bad_file]


@contextmanager
def busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def row(busy: bool, rounds: int) -> list[str]:
    with busy_process() if busy else nullcontext():
        best = [min(times) for times in zip(*(one_round() for _ in range(rounds)), strict=True)]
    imports, warm, first = best[:3]
    return [
        "beside a busy process" if busy else "alone",
        *(f"{seconds:.1f}" for seconds in best),
        f"{warm / imports:.2f}×",
        f"{first / warm:.2f}×",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    print_machine()
    timed = ["imports", "warm run", "first run", "wrong flag", "bad file"]
    print_table(
        f"Seconds, the best of {rounds}",
        ["", *timed, "warm / imports", "first / warm"],
        (row(busy, rounds) for busy in (False, True)),
    )
