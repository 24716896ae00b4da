"""The recurrence in torch's own operators, for any device and transform.

Time is cut into K chunks of L steps. All chunks are worked on at once, and a scan carries the state
from each to the next. Values are (B, K, L, G, W): G groups of W channels share their dynamics.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from trg_torch.cell.precision import send, without_autocast
from trg_torch.cell.scan import (
    MOST_LEVELS,
    depth,
    is_open,
    join,
    joined_levels,
    pairs,
    states_before,
    times,
    varies_in_graph,
    with_identity,
)

_MATRIX_STEPS = 32
_LOOP_STEPS = 16
# Matrices for every step take about the room of this many channels.
_CHANNELS_FOR_MATRICES = 16


def unroll(
    inputs: Tensor,
    start: Tensor,
    dynamics: Tensor,
    weights: Tensor | None,
    lengths: Tensor | None,
    closed: bool,
) -> tuple[Tensor, Tensor]:
    """Run f' = step f + kick · w · (readout · f − x), or with x alone in place of the bracket.

    Args:
        inputs: x, (B, T, C) and not empty. Its dtype and device are those of the arithmetic.
        start: (B, C, n).
        dynamics: (1 or C, n + 2, n) in float64: the rows of step, then readout, then kick.
        weights: w, (B, T), or None for ones. In a closed loop, x may be NaN where w is 0.
        lengths: (B,), from 0 to T, or None. Later steps are skipped, and predict 0.
        closed: Whether predictions feed back.

    Returns:
        The predictions readout · f, (B, T, C), and the last state.
    """
    steps, groups = inputs.shape[1], dynamics.shape[0]
    if varies_in_graph(steps):
        spare = _padded_length(steps) - steps
        inputs = pad(inputs, (0, 0, 0, spare))
        weights = None if weights is None else pad(weights, (0, spare))
        if lengths is None:
            lengths = torch.full(inputs.shape[:1], steps, device=inputs.device)
    used = torch.arange(inputs.shape[1], device=inputs.device)[None, :, None]
    used = used < (steps if lengths is None else lengths[:, None, None])
    if lengths is not None:
        inputs = torch.where(used, inputs, 0)
        weights = None if weights is None else torch.where(used[..., 0], weights, 0)
    start = start.unflatten(1, (groups, -1))[:, None]

    with without_autocast(inputs):
        if weights is None or not closed:
            inputs = inputs if weights is None else inputs * weights[..., None]
            predictions, last = _constant(inputs, start, dynamics, lengths, closed)
        else:
            unseen = (weights == 0)[..., None] & ~_is_finite(inputs)
            wide = start.shape[-2] >= _CHANNELS_FOR_MATRICES
            predictions, last = (_by_matrices if wide else _by_steps)(
                torch.where(unseen, 0, inputs), start, dynamics, weights[..., None], used
            )
    predictions = predictions.flatten(3).flatten(1, 2)[:, : inputs.shape[1]]
    if lengths is not None:
        predictions = torch.where(used, predictions, 0)
    if is_open(steps):  # torch cannot prove that a slice lies within the padded length
        predictions = predictions.index_select(1, torch.arange(steps, device=inputs.device))
    return predictions[:, :steps].contiguous(), last.flatten(1, 3)


def _padded_length(steps: int) -> int:
    """A power of two, so that T needs one compiled graph for each doubling; for export, chunks."""
    if not is_open(steps):
        return 2 ** depth(steps)
    # torch reasons about a size that comes from a tensor without looking at the example's, and so
    # sets no conditions on T. One chunk would be a case of its own.
    needed: Any = torch.sym_max((steps + _MATRIX_STEPS - 1) // _MATRIX_STEPS, 2)
    count: Any = torch.full((), needed, dtype=torch.int64, device="cpu").item()
    torch._check(count >= 2)
    if depth(needed) < MOST_LEVELS:
        torch._check(count <= 2 ** depth(needed))
    torch._check(count * _MATRIX_STEPS >= steps)
    return count * _MATRIX_STEPS


def _constant(
    inputs: Tensor, start: Tensor, dynamics: Tensor, lengths: Tensor | None, closed: bool
) -> tuple[Tensor, Tensor]:
    """All steps are alike, so every chunk has the same Toeplitz matrix.

    The matrices are built in float64 and rounded once, so no error grows with their powers.
    """
    step, readout, kick = dynamics[:, :-2], dynamics[:, -2:-1], dynamics[:, -1:].mT
    if closed:
        step, kick = step + kick @ readout, -kick
    values = _cut(inputs, _MATRIX_STEPS, dynamics.shape[0])
    count, size = values.shape[1:3]

    powers = with_identity(torch.zeros_like(step))[None]
    for _ in range(depth(size)):
        powers, step = torch.cat([powers, powers @ step]), step @ step
    reading = (readout @ powers)[:, :, 0].movedim(0, 1)
    writing = (powers @ kick)[..., 0].flip(0).movedim(0, 2)
    response = pad((reading @ kick)[..., 0], (1, 0))
    lags = torch.arange(size, device=step.device)
    toeplitz = response[:, (lags[:, None] - lags).clamp(min=0)]
    powers = torch.cat([powers, step[None]])
    spans = []
    for _ in range(depth(count)):
        spans.append(step)
        step = step @ step
    powers, *tables = send([powers, toeplitz, reading, writing, *spans], inputs)
    toeplitz, reading, writing, *spans = (table[None, None] for table in tables)

    within, offsets = _products(toeplitz, writing, values)
    states = states_before([(span, span) for span in spans], offsets, start)
    predictions = _product(reading, states.movedim(-1, 2)) + within

    # A sequence may end within a chunk. The steps that it has there, moved to the end, finish it.
    if lengths is None:
        rest = inputs.shape[1] - (count - 1) * size
        before, power = states[:, -1:], powers[rest][None]
        tail = pad(values[:, -1, :rest], (0, 0, 0, 0, size - rest, 0))
    else:
        rows = torch.arange(inputs.shape[0], device=inputs.device)[:, None]
        chunk = (lengths[:, None] - 1).clamp(min=0) // size
        rest_of_each = lengths[:, None] - chunk * size
        before, power = states[rows, chunk], powers[rest_of_each[:, 0]]
        places = torch.arange(size, device=inputs.device) - (size - rest_of_each)
        tail = values[rows, chunk, places % size]  # what wraps round is padding, so 0
    last = times(power[:, None], before) + _product(writing, tail[:, None]).movedim(2, -1)
    return predictions, last


def _by_matrices(
    targets: Tensor, start: Tensor, dynamics: Tensor, weights: Tensor, used: Tensor
) -> tuple[Tensor, Tensor]:
    """Each chunk has matrices of its own, which are joined from those of its halves."""
    values = _cut(targets, _MATRIX_STEPS, dynamics.shape[0])
    size = values.shape[2]
    weights, used = (_cut(part, size).flatten(1, 2)[..., None] for part in (weights, used))
    change, readout, kick = _parts(dynamics, targets)

    writing = -weights * kick[..., None]
    change = used * change - writing * readout[:, None]
    reading = readout[:, None].expand_as(writing.mT)
    within = torch.zeros_like(writing[..., :1, :])
    for _ in range(depth(size)):
        changes, reads, writes, withins = map(pairs, (change, reading, writing, within))
        upper = pad(withins[0], (0, within.shape[-1]))
        within = torch.cat([upper, torch.cat([reads[1] @ writes[0], withins[1]], -1)], -2)
        reading = torch.cat([reads[0], reads[1] + reads[1] @ changes[0]], -2)
        writing = torch.cat([writes[0] + changes[1] @ writes[0], writes[1]], -1)
        change = join(*changes)

    within, offsets = _products(within, writing, values)
    states, last = _carry(change, offsets, start)
    return _product(reading, states.movedim(-1, 2)) + within, last


def _by_steps(
    targets: Tensor, start: Tensor, dynamics: Tensor, weights: Tensor, used: Tensor
) -> tuple[Tensor, Tensor]:
    """Step through all chunks at once: first to learn what each does, then from its true state."""
    # With groups first and the order next, each step is one product of a wide matrix per group.
    values, weights, used = (
        _cut(part, _LOOP_STEPS, groups).permute(2, 3, 0, 1, 4).contiguous()[:, :, None]
        for part, groups in ((targets, dynamics.shape[0]), (weights, 1), (used, 1))
    )
    change, readout, kick = _parts(dynamics, targets)
    both, kick = torch.cat([change, readout[:, None]], 1), kick[..., None, None, None]
    order, width = start.shape[-1], start.shape[-2]

    def walk(first: Tensor, spare: int) -> tuple[list[Tensor], Tensor]:
        predictions, moved = [], kick.new_zeros(*kick.shape[:2], *values.shape[3:5], width + spare)
        for value, weight, is_used in zip(values, weights, used, strict=True):
            product = torch.einsum("gij,gjbkw->gibkw", both, first + moved)
            drift, prediction = product.split([order, 1], 1)
            error = weight * (prediction - pad(value, (0, spare)))
            moved = moved.addcmul(drift, is_used.to(drift.dtype)).addcmul(kick, error)
            predictions.append(prediction[:, 0].clone())
        return predictions, moved

    # The real channels start from rest, and n spare ones without input from the unit vectors.
    units = pad(with_identity(change.new_zeros(order, order)), (width, 0))[:, None, None]
    offsets, changes = walk(units, order)[1].permute(2, 3, 0, 1, 4).split([width, order], -1)
    states, last = _carry(changes, offsets.mT, start)
    predictions = walk(states.permute(2, 4, 0, 1, 3).contiguous(), 0)[0]
    return torch.stack(predictions).permute(2, 3, 0, 1, 4), last


def _parts(dynamics: Tensor, like: Tensor) -> list[Tensor]:
    """The step less the identity, the readout and the kick, in the dtype and place of `like`."""
    return send([-with_identity(-dynamics[:, :-2]), dynamics[:, -2], dynamics[:, -1]], like)


def _carry(changes: Tensor, offsets: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
    """The states before the chunks, and the state after the last."""
    states = states_before(joined_levels(changes), offsets, start)
    return states, states[:, -1:] + (times(changes[:, -1:], states[:, -1:]) + offsets[:, -1:])


def _cut(values: Tensor, most: int, groups: int = 1) -> Tensor:
    """(B, T, C) -> (B, K, L, G, W), padded with zeros. L is a power of two up to `most`."""
    steps = values.shape[1]
    size = most if steps >= most else 2 ** depth(steps)
    count = (steps + size - 1) // size
    if count * size > steps:
        values = pad(values, (0, 0, 0, count * size - steps))
    return values.reshape(values.shape[0], count, size, groups, -1)


def _product(matrices: Tensor, values: Tensor) -> Tensor:
    """(B, K, G, I, J) by (B, K, J, G, W) -> (B, K, I, G, W). A matrix's B and K may be 1."""
    return torch.einsum("bkgij,bkjgw->bkigw", matrices, values)


def _products(within: Tensor, writing: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """What a chunk's values add to its own predictions, and to the state after it.

    The zeros above the diagonal would spread NaN and Inf to earlier steps. So these values stay
    out of the product, and a running sum turns all that follows them into NaN.
    """
    both = _product(torch.cat([within, writing], -2), torch.where(_is_finite(values), values, 0))
    predictions, offsets = both.split([values.shape[2], writing.shape[-2]], 2)
    spoilt = pad(values.detach(), (0, 0, 0, 0, 1, 0)).mul_(0).cumsum(2)
    return predictions + spoilt[:, :, :-1], (offsets + spoilt[:, :, -1:]).movedim(2, -1)


def _is_finite(values: Tensor) -> Tensor:
    return values.detach().abs() < torch.inf  # half the passes of Tensor.isfinite
