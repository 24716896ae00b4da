"""Telling the user of settings that cannot act on a recording's classes."""

import warnings
from typing import Any

from trg_torch.model import TRG

_OF_THE_PAPERS_RULES = "rho", "sigma"
_OF_THE_CELL = "roots", "tau", "lam"
_OF_SINGLE_FRAMES = "rule", "epsilon", "adaptive_radius", *_OF_THE_CELL, *_OF_THE_PAPERS_RULES


def warn_of_idle_settings(settings: dict[str, Any], *, uses_time: bool) -> None:
    """For those of `TRG` that are not at their defaults, since a run's config lists them all."""
    reasons: dict[tuple[str, ...], str]
    if uses_time:
        reasons = {_OF_SINGLE_FRAMES: "acts only on single frames, with the window set to none"}
    elif settings["rule"] == "diffusion":
        reasons = {
            _OF_THE_PAPERS_RULES: "acts only under the paper's rules",
            _OF_THE_CELL: "acts only on live streams, or under the paper's rules",
        }
    else:
        return
    defaults = TRG(1, settings["rule"]).settings | {"rule": "diffusion"}
    for names, reason in reasons.items():
        for name in names:
            if settings[name] != defaults[name]:
                message = f"{name}={settings[name]} does not change these classes: it {reason}"
                warnings.warn(message, stacklevel=4)
