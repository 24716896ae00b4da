"""What --window takes. Light enough to import for ``--help``."""

from dataclasses import replace

from trg_torch.checks.lengths import as_length, in_frames
from trg_torch.tasks.options import DataOptions, ModelOptions

AUTO, NONE = "auto", "none"


def with_window(data: DataOptions, model: ModelOptions) -> DataOptions:
    """With its window checked, or the default. A given ε and the paper's rules keep frames."""
    window = data.window
    if window is None and data.checkpoint is not None:
        return data
    if window is None:
        of_frames = model.epsilon not in (None, AUTO) or model.rule in ("paper", "reference")
        window = NONE if of_frames else AUTO
    return replace(data, window=as_length("--window", window, words=(AUTO, NONE)))


def window_in_frames(window: int | str, rate: float | None) -> int | str | None:
    """As `Segmenter` takes it, for a recording of `rate` frames a second."""
    if window in (AUTO, NONE):
        return AUTO if window == AUTO else None
    return in_frames("--window", window, rate)
