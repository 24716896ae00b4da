"""What the pictures of a user's recording are compared by."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.features.images import Gradients, Pixels
from trg_torch.features.motion import Motion
from trg_torch.readers.recording import Recording
from trg_torch.tasks.options import FeatureName

_SAMPLE = 64


def choose_features(
    recording: Recording, name: FeatureName | None
) -> tuple[FeatureName, nn.Module, str]:
    """The name, the module and a note for the user. Without a `name`, the pictures decide."""
    if name == "motion":
        return name, Motion(), "Pictures are compared by what moves in them, and which way."
    positions = np.unique(np.linspace(0, len(recording) - 1, _SAMPLE).astype(int))
    pictures = [recording.read(slice(position, position + 1)) for position in positions]
    sample = torch.from_numpy(np.concatenate(pictures)).float()
    sample = sample if sample.ndim == 4 else sample[:, None]
    name = name or ("pixels" if _differ_in_tone(sample) else "gradients")
    if name == "pixels":
        note = "Pictures are compared by their pixels; --features gradients uses their edges."
        return name, Pixels(), note
    shapes = _bright_on_black(sample.mean(1))
    blind = "colour, place and size" if shapes else "colour and brightness"
    note = (
        f"Pictures are compared by their edges, whatever the {blind}; --features pixels keeps "
        "those, and --features motion is for classes that are movements."
    )
    return name, Gradients(normalize=shapes), note


def _differ_in_tone(pictures: Tensor) -> bool:
    """Whether (N, channels, H, W) differ mostly in what gradients drop: colour and brightness."""
    change = pictures - pictures.mean(0)
    grey = change.mean(1)
    pattern = grey - grey.mean((1, 2), keepdim=True)
    return bool(pattern.square().mean() <= change.square().mean() / 2)


def _bright_on_black(grey: Tensor) -> bool:
    """Whether (N, H, W) are mostly black, and all but black along their borders."""
    black = grey <= 0.1 * grey.max()
    border = torch.cat([black[:, [0, -1]].flatten(), black[:, :, [0, -1]].flatten()])
    return bool(black.float().mean() > 0.5 and border.float().mean() > 0.95)
