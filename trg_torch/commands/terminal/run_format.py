"""Which defaults a saved run had, so that it repeats and resumes after they have changed."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from trg_torch.readers.suffixes import AUDIO_SUFFIXES

FORMAT = 3  # format 1 does not name itself
HEADING = "# The settings of this run. Give the file to train.py as --config to repeat it.\n"
FORMAT_LINE = f"# format {FORMAT}\n"


def is_format_1(config: str) -> bool:
    """Whether a run of format 1 wrote this text. A config that a user wrote has no format."""
    return HEADING.strip() in config and "# format " not in config


def implied_in_format_1(settings: Mapping[str, Any]) -> dict[str, Any]:
    """What such a run left out of its `settings`, and would get otherwise today."""
    implied: dict[str, Any] = {"window": "none"} if settings.get("data") else {}
    if PurePath(str(settings.get("data"))).suffix.lower() in AUDIO_SUFFIXES:
        implied |= {"sample_rate": 16000, "channels": "mix"}
    return {key: value for key, value in implied.items() if key not in settings}
