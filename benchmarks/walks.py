"""Time and peak memory of the 500,000-step walk: `python benchmarks/walks.py --data-dir DIR`."""

import argparse
import sys
import time
from pathlib import Path

from timing import peak_megabytes

from trg_datasets import MNISTWalk


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path, help="full MNIST (default: the bundled sample)")
    data_dir = parser.parse_args(argv).data_dir

    start = time.perf_counter()
    try:
        walk = MNISTWalk("01_long_train", data_dir=data_dir)
    except OSError as error:
        sys.exit(str(error))
    steps = sum(len(frames) for frames, _ in walk.chunks())
    seconds = time.perf_counter() - start
    print(f"{steps:,} steps over {len(walk.points):,} digits, loaded, drawn and read once")
    print(f"time         {seconds:.1f} s")
    print(f"peak memory  {peak_megabytes() / 1e3:.2f} GB (the whole process)")


if __name__ == "__main__":
    main()
