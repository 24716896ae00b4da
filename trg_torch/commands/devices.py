"""From --accelerator and --devices to a device that exists and that this torch can drive."""

import os
import re
import shutil
import warnings
from typing import Literal

import torch

_INSTALL = "https://pytorch.org/get-started/locally/"


def device_type(accelerator: str, devices: int = 1) -> Literal["cpu", "cuda"]:
    """Where to run, given that `devices` are needed on this machine."""
    if accelerator == "cpu":
        return "cpu"
    if problem := _why_no_cuda(devices):
        if accelerator != "auto":
            raise ValueError(f"--accelerator {accelerator}: {problem}, or use --accelerator cpu.")
        if _has_nvidia_driver():
            warnings.warn(f"running on the CPU: {problem}", stacklevel=1)
        return "cpu"
    if (gpu_count := torch.cuda.device_count()) < devices:
        raise ValueError(
            f"--accelerator {accelerator} needs {devices} CUDA devices on this machine, and torch "
            f"finds {gpu_count}. Lower --devices, or torchrun's --nproc-per-node."
        )
    return "cuda"


def mention_idle_gpu(accelerator: str) -> None:
    """Starting CUDA takes seconds, so this only counts the cards, and only beside a driver."""
    if accelerator != "cpu" or not _has_nvidia_driver():
        return
    if not _is_gpu_build():
        print(f"Any GPU here is idle: {_cpu_build()}, and add --accelerator cuda.")
        return
    with warnings.catch_warnings(action="ignore"):
        if torch.cuda.device_count():
            print("This machine's GPU is idle. --accelerator cuda uses it.")


def _has_nvidia_driver() -> bool:
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    return os.path.exists("/proc/driver/nvidia/version") or bool(shutil.which("nvidia-smi"))


def _is_gpu_build() -> bool:
    return bool(torch.version.cuda or torch.version.hip)


def _cpu_build() -> str:
    return f"torch {torch.__version__} is built without CUDA. Install a CUDA build from {_INSTALL}"


def _why_no_cuda(devices: int) -> str | None:
    """The cause and its mend. torch reports most causes as warnings, or at the first kernel."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        available = torch.cuda.is_available()
        cards = range(min(devices, torch.cuda.device_count()) if available else 0)
        capabilities = [torch.cuda.get_device_capability(card) for card in cards]
    build = f"torch {torch.__version__} is built for CUDA {torch.version.cuda}"
    if not available:
        said = " ".join(" ".join(str(warning.message) for warning in caught).split())
        if not _is_gpu_build():
            return _cpu_build()
        if re.search("too old|insufficient|forward compatibility", said):
            return (
                f"{build}, and the NVIDIA driver is too old for that. Update the driver, or "
                f"install a build for the CUDA version that nvidia-smi shows from {_INSTALL}"
            )
        return (
            f"torch finds no CUDA device{f' ({said})' if said else ''}. Check nvidia-smi and "
            "CUDA_VISIBLE_DEVICES"
        )
    targets = [] if torch.version.hip else torch.cuda.get_arch_list()
    for card, capability in enumerate(capabilities):
        if targets and not any(_runs_on(target, capability) for target in targets):
            return (
                f"{build} and {', '.join(targets)}, but the {torch.cuda.get_device_name(card)} has "
                f"compute capability {capability[0]}.{capability[1]}. Install a build that covers "
                f"it from {_INSTALL}"
            )
    return None


def _runs_on(target: str, capability: tuple[int, int]) -> bool:
    """Machine code, as in sm_80, serves its own generation; PTX, compute_80, all later ones too."""
    match = re.fullmatch(r"(sm|compute)_(\d+)(\d)\w?", target)
    if match is None:
        return True
    built = int(match[2]), int(match[3])
    return built <= capability and (match[1] == "compute" or built[0] == capability[0])
