"""Bring columns of different scale together, since the learner compares frames by distance."""

from collections.abc import Callable

import numpy as np

from trg_torch.readers.limits import BLOCK_VALUES
from trg_torch.readers.recording import Recording

_SAMPLE_VALUES = 4_000_000


def scale_columns(recording: Recording, mode: str, trained: dict | None) -> None:
    """Make the recording yield scaled columns: those of the training layout, or its own."""
    if mode not in ("auto", "columns", "none"):
        raise ValueError(f"--scaling takes auto, columns or none, not {mode!r}.")
    raw, scaling = recording.read, None
    if trained is not None:
        scaling = trained.get("scaling")
    elif mode != "none":
        sample = _sample(raw, len(recording), recording.layout["width"])
        if scaling := _estimate(sample, always=mode == "columns"):
            recording.notes.append(
                "Each column is centred and scaled, and ε is in scaled units; "
                "--scaling none keeps the values."
            )
    recording.layout["scaling"] = scaling
    if scaling:
        centre, scale = np.array(scaling["centre"]), np.array(scaling["scale"])
        recording.read = lambda rows: (raw(rows) - centre) / scale


def _sample(read: Callable[[slice], np.ndarray], count: int, width: int) -> np.ndarray:
    """Rows from the whole stream, drawn at random because a stride could alias with a period."""
    share = _SAMPLE_VALUES / (count * width)
    generator, step = np.random.default_rng(0), max(1, BLOCK_VALUES // width)
    blocks = (read(slice(first, first + step)) for first in range(0, count, step))
    return np.concatenate([b[generator.random(len(b)) < share] for b in blocks], dtype=np.float64)


def _estimate(sample: np.ndarray, *, always: bool) -> dict[str, list[float]] | None:
    sample.sort(axis=0)
    count = len(sample)
    # The outer half percent is pulled in, so that a glitch does not set a column's scale.
    trim = max(1, count // 200) if count >= 8 else 0
    low, high = sample[trim], sample[-1 - trim]
    centre = sample[count // 2]
    spread = (np.clip(sample, low, high) - centre).std(axis=0)
    busy = sample[count // 4] < sample[3 * count // 4]
    if not always and _alike(sample, spread, busy):
        return None
    # A column that rarely moves has a tiny deviation; dividing by it would let it drown the rest.
    extent = np.where(high > low, high - low, sample[-1] - sample[0])
    scale = np.where(busy, spread, np.maximum(spread, extent / 4))
    # Differences in the last bits are rounding, not signal.
    constant = scale <= 1e-15 * np.abs(centre)
    scale = np.where(constant, np.maximum(np.abs(centre), 1.0), scale)
    return {"centre": centre.tolist(), "scale": scale.tolist()}


def _alike(sample: np.ndarray, spread: np.ndarray, busy: np.ndarray) -> bool:
    """Whether the columns share a unit, so that their differences in spread carry meaning."""
    width = sample.shape[1]
    if not spread.any():
        return True
    if width < 16:
        return bool(spread.max() <= 2 * spread[spread > 0].min())
    if width >= 64 and sample.min() >= 0:
        top = sample.max()
        if top <= 1 or (top <= 255 and (sample == sample.round()).all()):  # pixels
            return True
    # Embeddings may have a few dead units, and the quiet columns of sparse data say nothing.
    spreads = spread[busy] if busy.any() else spread[spread > 0]
    least = np.quantile(spreads, 0.1 if width >= 64 else 0.0)
    return bool(spread.max() <= min(20 * least, 10 * np.median(spreads)))
