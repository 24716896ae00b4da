"""The recurrence and its gradient as compiled loops over time, on eight channels at once.

    p = readout · f      d = p − x (closed loop) or x (open loop)      f' = step f + kick · w · d

Time runs in blocks, which stay in the cache while each group of channels passes through them. Only
the state before each block is kept, and the gradient replays a block from there.

Shapes, with n the order and W the lanes:
    inputs, predictions: (B, T, C), float32 or float64
    weights: (B, T), or empty for all ones
    lengths: (B,), from 0 to T
    states: (B, blocks + 1, n, C)
    dynamics: (groups, n + 2, n, W), the rows of step, readout and kick. A lone group serves all.
    order: any tuple of n items, which makes n a constant of the compiled code
"""

from typing import Any

import numpy as np

from trg_torch.cell.lanes import (
    WIDTH,
    add,
    add_scaled,
    dot,
    finite_or_zero,
    flush,
    load,
    load_rows,
    prefetch,
    scale,
    store,
    store_rows,
    sum_over_lanes,
    transform,
)
from trg_torch.kernels import kernel, subroutine

BLOCK = 32


@subroutine
def _group(dynamics: np.ndarray, channel: int, order: tuple[int, ...]) -> tuple[int, Any, Any]:
    """The offset of the step, the readout and the kick, for the group that starts at `channel`."""
    row = len(order) * WIDTH
    step = (channel // WIDTH if len(dynamics) > 1 else 0) * (len(order) + 2) * row
    readout = load_rows(dynamics, step + len(order) * row, WIDTH, WIDTH, order)
    return step, readout, load_rows(dynamics, step + (len(order) + 1) * row, WIDTH, WIDTH, order)


@subroutine
def _difference(value: Any, prediction: Any, weight: float, closed: bool) -> Any:
    if not closed:
        return value
    return add(prediction, scale(finite_or_zero(value) if weight == 0 else value, -1.0))


@subroutine
def _share(first: int, channel: int, channels: int) -> int:
    """Where a group starts to fetch the block of step `first`. Together they do so in order."""
    return first * channels + channel * BLOCK


@subroutine
def _add_outer(array: np.ndarray, offset: int, rows: Any, factor: Any) -> None:
    total = add_scaled(load_rows(array, offset, WIDTH, WIDTH, rows), rows, factor)
    store_rows(array, offset, WIDTH, WIDTH, total)


@kernel(allocates=False, nogil=True)
def run_forward(
    inputs: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    states: np.ndarray,
    predictions: np.ndarray,
    dynamics: np.ndarray,
    order: tuple[int, ...],
    closed: bool,
) -> None:
    """Fill `states` from their first block on, and `predictions` up to each length."""
    batch, steps, channels = inputs.shape
    n, kept = len(order), states.shape[1]
    row = n * WIDTH
    for sequence in range(batch):
        for block in range(kept - 1):
            first = block * BLOCK
            stop = min(first + BLOCK, lengths[sequence])
            for channel in range(0, channels, WIDTH):
                count = channels - channel
                step, readout, kick = _group(dynamics, channel, order)
                saved = (sequence * kept + block) * n * channels + channel
                state = load_rows(states, saved, count, channels, order)
                ahead = _share(sequence * steps + first + BLOCK, channel, channels) - first * WIDTH
                for t in range(first, stop):
                    at = (sequence * steps + t) * channels + channel
                    weight = weights[sequence, t] if weights.size else 1.0
                    prefetch(inputs, ahead + t * WIDTH)
                    prefetch(predictions, ahead + t * WIDTH)
                    prediction = dot(readout, state)
                    store(predictions, at, count, prediction)
                    difference = _difference(load(inputs, at, count), prediction, weight, closed)
                    state = transform(dynamics, step, row, WIDTH, state)
                    state = add_scaled(state, kick, scale(difference, weight))
                store_rows(states, saved + n * channels, count, channels, flush(state))


@kernel(allocates=False, nogil=True)
def run_backward(
    inputs: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    states: np.ndarray,
    grad_predictions: np.ndarray,
    grad_state: np.ndarray,
    grad_inputs: np.ndarray,
    grad_weights: np.ndarray,
    grad_dynamics: np.ndarray,
    history: np.ndarray,
    dynamics: np.ndarray,
    order: tuple[int, ...],
    closed: bool,
) -> None:
    """Turn `grad_state` (B, n, C) from the last state's gradient into the first's.

    `grad_inputs` is filled up to each length. `grad_weights` and `grad_dynamics` are added to,
    unless they are empty. `history` is room for one block, (BLOCK, n + 1, W).
    """
    batch, steps, channels = inputs.shape
    n, kept = len(order), states.shape[1]
    row = n * WIDTH
    replay = grad_weights.size > 0 or grad_dynamics.size > 0
    for sequence in range(batch):
        for block in range(kept - 2, -1, -1):
            first = block * BLOCK
            stop = min(first + BLOCK, lengths[sequence])
            for channel in range(0, channels, WIDTH):
                count = channels - channel
                step, readout, kick = _group(dynamics, channel, order)

                saved = (sequence * kept + block) * n * channels + channel
                state = load_rows(states, saved, count, channels, order)
                ahead = _share(sequence * steps + first - BLOCK, channel, channels) - first * WIDTH
                for t in range(first, stop if replay else first):
                    prefetch(inputs, ahead + t * WIDTH)
                    value = load(inputs, (sequence * steps + t) * channels + channel, count)
                    weight = weights[sequence, t] if weights.size else 1.0
                    difference = _difference(value, dot(readout, state), weight, closed)
                    past = (t - first) * (row + WIDTH)
                    store_rows(history, past, WIDTH, WIDTH, state)
                    store(history, past + row, WIDTH, difference)
                    state = transform(dynamics, step, row, WIDTH, state)
                    state = add_scaled(state, kick, scale(difference, weight))

                carried = sequence * n * channels + channel
                adjoint = load_rows(grad_state, carried, count, channels, order)
                for t in range(stop - 1, first - 1, -1):
                    at = (sequence * steps + t) * channels + channel
                    weight = weights[sequence, t] if weights.size else 1.0
                    prefetch(grad_predictions, ahead + t * WIDTH)
                    prefetch(grad_inputs, ahead + t * WIDTH)
                    grad_error = dot(kick, adjoint)
                    store(grad_inputs, at, count, scale(grad_error, -weight if closed else weight))
                    grad_prediction = load(grad_predictions, at, count)
                    if closed:
                        grad_prediction = add(grad_prediction, scale(grad_error, weight))
                    past = (t - first) * (row + WIDTH)
                    difference = load(history, past + row, WIDTH)
                    if grad_weights.size:
                        grad_weights[sequence, t] += sum_over_lanes(grad_error, difference, count)
                    if grad_dynamics.size:
                        state = load_rows(history, past, WIDTH, WIDTH, order)
                        for i in range(n):
                            _add_outer(grad_dynamics, step + i * row, state, adjoint[i])
                        _add_outer(grad_dynamics, step + n * row, state, grad_prediction)
                        error = scale(difference, weight)
                        _add_outer(grad_dynamics, step + (n + 1) * row, adjoint, error)
                    adjoint = transform(dynamics, step, WIDTH, row, adjoint)
                    adjoint = add_scaled(adjoint, readout, grad_prediction)
                store_rows(grad_state, carried, count, channels, flush(adjoint))
