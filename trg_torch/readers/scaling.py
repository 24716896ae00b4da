"""Bring columns of different scale together, since the learner compares frames by distance."""

import warnings
from collections.abc import Iterator

import numpy as np

from trg_torch.readers.names import counted, quoted
from trg_torch.readers.recording import LEARNS, Layout, Recording
from trg_torch.readers.storage import in_blocks

_SAMPLE_VALUES, _SAMPLE_ROWS = 4_000_000, 100_000


def scale_columns(recording: Recording, mode: str, trained: Layout | None) -> None:
    """Make the recording yield scaled columns: those of the training layout, or its own."""
    if mode not in ("auto", "columns", "none"):
        raise ValueError(f"--scaling takes auto, columns or none, not {mode!r}.")
    scaling = None
    if trained is not None:
        scaling, ranges = trained.get("scaling"), trained.get("ranges")
        if ranges:
            _warn_of_strays(recording, np.array(ranges["low"]), np.array(ranges["high"]))
        if ranges and trained.get(LEARNS):
            new = _ranges(recording)
            low, high = np.fmin(ranges["low"], new["low"]), np.fmax(ranges["high"], new["high"])
            ranges = {"low": low.tolist(), "high": high.tolist()}
    else:
        ranges = _ranges(recording)
        if mode != "none" and (scaling := _estimate(_sample(recording), always=mode == "columns")):
            recording.notes.append(
                "Each column is centred and scaled, and ε is in scaled units; "
                "--scaling none keeps the values."
            )
    recording.layout.update(scaling=scaling, ranges=ranges)
    if scaling:
        centre, scale = np.array(scaling["centre"]), np.array(scaling["scale"])
        filled, with_gaps = recording.read, recording.read_with_gaps
        recording.read = lambda rows: (filled(rows) - centre) / scale
        if with_gaps is not None:
            recording.read_with_gaps = lambda rows: (with_gaps(rows) - centre) / scale


def _measured(recording: Recording) -> Iterator[np.ndarray]:
    """Blocks of rows, with NaN where a value was missing."""
    read = recording.read_with_gaps or recording.read
    return in_blocks(read, len(recording), recording.layout["width"])


def _ranges(recording: Recording) -> dict[str, list[float]]:
    low = high = np.full(recording.layout["width"], np.nan)
    for block in _measured(recording):
        block = np.asfortranarray(block)
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
    return {"low": low.tolist(), "high": high.tolist()}


def _warn_of_strays(recording: Recording, low: np.ndarray, high: np.ndarray) -> None:
    """Warn of columns with a quarter of their values more than the range's width outside it."""
    margin = np.where(high > low, high - low, np.maximum(np.abs(low), 1) / 2)
    outside, present = np.zeros((2, len(low)))
    for block in _measured(recording):
        outside += ((block < low - margin) | (block > high + margin)).sum(axis=0)
        present += np.isfinite(block).sum(axis=0)
    strays = np.flatnonzero(outside > present / 4)
    if not len(strays):
        return
    ranges, names = _ranges(recording), recording.layout["columns"]
    comparisons = [
        f"{quoted(names[i])} runs from {ranges['low'][i]:.6g} to {ranges['high'][i]:.6g} "
        f"(in training, {low[i]:.6g} to {high[i]:.6g})"
        for i in strays[:3]
    ]
    source = recording.parts[0][0] if len(recording.parts) == 1 else "the data"
    warnings.warn(
        f"{source} has {counted(len(strays), 'column')} far outside the training range: "
        f"{'; '.join(comparisons)}. Predictions may be wrong. Check the unit, or train again "
        "with such data; leave a clock or a counter out with --ignore-columns",
        stacklevel=2,
    )


def _sample(recording: Recording) -> np.ndarray:
    """Rows from the whole stream, drawn at random because a stride could alias with a period."""
    share = min(_SAMPLE_VALUES / recording.layout["width"], _SAMPLE_ROWS) / len(recording)
    generator = np.random.default_rng(0)
    drawn = [
        block.compress(generator.random(len(block)) < share, 0) for block in _measured(recording)
    ]
    sample = np.concatenate([np.array(block.T, np.float64, order="C") for block in drawn], 1).T
    unseen = np.isnan(sample).all(axis=0)
    sample[:, unseen] = recording.read(slice(1))[:, unseen]
    return sample


def _estimate(sample: np.ndarray, *, always: bool) -> dict[str, list[float]] | None:
    sample.sort(axis=0)  # gaps go last
    count = np.isfinite(sample).sum(axis=0)

    def ranked(rank: np.ndarray | int) -> np.ndarray:
        return sample[rank, np.arange(sample.shape[1])]

    # The outer half percent is pulled in, so that a glitch does not set a column's scale.
    trim = np.where(count >= 8, np.maximum(1, count // 200), 0)
    low, high, centre = ranked(trim), ranked(count - 1 - trim), ranked(count // 2)
    columns = zip(sample.T, count, low, high, centre, strict=True)
    spread = np.array([(values[:n].clip(a, b) - c).std() for values, n, a, b, c in columns])
    busy = ranked(count // 4) < ranked(3 * count // 4)
    if not always and _alike(sample, spread, busy):
        return None
    # A column that rarely moves has a tiny deviation; dividing by it would let it drown the rest.
    extent = np.where(high > low, high - low, ranked(count - 1) - ranked(0))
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
    if width >= 64 and np.nanmin(sample) >= 0:
        top = np.nanmax(sample)
        if top <= 1 or (top <= 255 and not (sample % 1 > 0).any()):  # pixels
            return True
    # Embeddings may have a few dead units, and the quiet columns of sparse data say nothing.
    spreads = spread[busy] if busy.any() else spread[spread > 0]
    least = np.quantile(spreads, 0.1 if width >= 64 else 0.0)
    return bool(spread.max() <= min(20 * least, 10 * np.median(spreads)))
