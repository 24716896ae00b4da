"""What a device can compute."""

import torch


def has_float64(device: torch.device) -> bool:
    return device.type != "mps"
