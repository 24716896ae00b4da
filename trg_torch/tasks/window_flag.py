"""What --window takes. Light enough to import for ``--help``."""

import re
from dataclasses import replace

from trg_torch.tasks.options import DataOptions, ModelOptions

AUTO, NONE = "auto", "none"
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_DURATION = re.compile(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_SECONDS)})")


def with_window(data: DataOptions, model: ModelOptions) -> DataOptions:
    """With its window checked, or the default. A given ε and the paper's rules keep frames."""
    window = data.window
    if window is None:
        of_frames = model.epsilon not in (None, AUTO) or model.rule in ("paper", "reference")
        window = NONE if of_frames else AUTO
    frames = str(window).isdecimal() and int(window) > 0
    if not (frames or window in (AUTO, NONE) or _seconds(window)):
        raise ValueError(
            f"--window cannot be {window}; it takes auto, none, a number of frames, or a time "
            "with its unit, such as 1.5s, 200ms or 10min."
        )
    return replace(data, window=int(window) if frames else window)


def window_in_frames(window: int | str, rate: float | None) -> int | str | None:
    """As `Segmenter` takes it, for a recording of `rate` frames a second."""
    if window in (AUTO, NONE):
        return AUTO if window == AUTO else None
    if not (seconds := _seconds(window)):
        return int(window)
    if rate is None:
        raise ValueError(
            f"--window {window} is a time, but the data has no clock of a known unit. Give a "
            "number of frames, or name the clock with --time-column."
        )
    return max(1, round(seconds * rate))


def _seconds(window: int | str) -> float | None:
    match = _DURATION.fullmatch(str(window))
    return float(match[1]) * _SECONDS[match[2]] if match else None
