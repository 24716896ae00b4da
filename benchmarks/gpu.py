"""Run the CUDA parity tests, then the benchmarks on the GPU.

python benchmarks/gpu.py
"""

import subprocess
import sys
from pathlib import Path

import torch

if __name__ == "__main__":
    if not torch.cuda.is_available():
        sys.exit("torch finds no CUDA device. Install a CUDA build of torch on a machine with one.")
    for arguments in (
        ["-m", "pytest", "-m", "cuda"],
        ["benchmarks/search.py", "--device", "cuda"],
        ["benchmarks/cell.py", "--device", "cuda"],
    ):
        if code := subprocess.call([sys.executable, *arguments], cwd=Path(__file__).parents[1]):
            sys.exit(code)
