"""Run the CUDA parity tests, then the benchmarks and the main command on the GPU.

python benchmarks/gpu.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from trg_torch.commands.devices import device_type

if __name__ == "__main__":
    try:
        device_type("cuda")
    except ValueError as error:
        sys.exit(str(error))
    runs = tempfile.TemporaryDirectory()
    main = ["train.py", "--dataset", "mnist_video", "--accelerator"]
    for arguments in (
        ["-m", "pytest", "-m", "cuda"],
        ["benchmarks/search.py", "--device", "cuda"],
        ["benchmarks/cell.py", "--device", "cuda"],
        *([*main, device, "--output", f"{runs.name}/{device}"] for device in ("cpu", "cuda")),
    ):
        if code := subprocess.call([sys.executable, *arguments], cwd=Path(__file__).parents[1]):
            sys.exit(code)
