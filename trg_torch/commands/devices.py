"""From --accelerator and --devices to a device that exists."""

import torch


def device_type(accelerator: str, devices: int = 1) -> str:
    """Either "cpu" or "cuda"."""
    found = torch.cuda.device_count() if accelerator != "cpu" and torch.cuda.is_available() else 0
    if accelerator == "cpu" or (accelerator == "auto" and not found):
        return "cpu"
    if found < devices:
        raise ValueError(
            f"--accelerator {accelerator} needs {devices} CUDA device(s), and torch finds {found}. "
            + ("Lower --devices." if found else "Use --accelerator cpu.")
        )
    return "cuda"
