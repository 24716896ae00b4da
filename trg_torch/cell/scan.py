"""A linear recurrence in logarithmic depth and linear work (Blelloch's scan).

A run of steps is f -> matrix · f + offset. Matrices are (B, K, G, n, n) for K runs, where B and K
may be 1 for all. Offsets and states are (B, K, G, W, n): G groups of W channels share a matrix.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

# So many doublings of 16 steps outlast any sequence that fits into memory.
MOST_LEVELS = 28


def varies_in_graph(size: int) -> bool:
    if not torch.compiler.is_compiling():
        return False
    from torch.fx.experimental.symbolic_shapes import has_static_value  # slow to import

    return not has_static_value(size)


def is_open(size: int) -> bool:
    """Whether one graph must serve every size, since an exported program is never traced again."""
    # torch 2.9 traces `is_exporting()` as true under torch.compile too.
    exporting = torch.compiler.is_exporting() and getattr(
        torch.compiler, "_is_exporting_flag", True
    )
    return exporting and varies_in_graph(size)


def depth(count: int) -> int:
    """The doublings that reach `count`. Counts of one depth share a compiled graph."""
    if is_open(count):
        from torch.fx.experimental.symbolic_shapes import statically_known_true

        enough = [level for level in range(MOST_LEVELS) if statically_known_true(count <= 2**level)]
        return min([*enough, MOST_LEVELS])
    levels = 0
    while 2**levels < count:
        levels += 1
    return levels


def times(matrices: Tensor, states: Tensor) -> Tensor:
    return torch.einsum("bkgij,bkgwj->bkgwi", matrices, states)


def pairs(runs: Tensor) -> tuple[Tensor, ...]:
    """The earlier and the later of each two neighbours along dimension 1."""
    return runs.unflatten(1, (-1, 2)).unbind(2)


def join(early: Tensor, late: Tensor) -> Tensor:
    """The change that two runs make together, where a change is a matrix less the identity.

    In this form a slow decay keeps its digits. Next to 1, float32 would round it away.
    """
    return early + late + late @ early


def with_identity(change: Tensor) -> Tensor:
    return change + torch.eye(change.shape[-1], dtype=change.dtype, device=change.device)


def joined_levels(changes: Tensor) -> list[tuple[Tensor, Tensor]]:
    """The `levels` of `states_before` for runs that each make a change of their own."""
    count, levels = depth(changes.shape[1]), []
    if is_open(changes.shape[1]):
        changes = _earlier(changes, 1)
        for level in range(count):
            matrices = with_identity(changes)
            levels.append((matrices, matrices))
            changes = join(_earlier(changes, 2**level), changes)
        return levels
    changes = pad(changes, (0, 0, 0, 0, 0, 0, 0, 2**count - changes.shape[1]))
    for _ in range(count):
        early, late = pairs(changes)
        levels.append((with_identity(early), with_identity(late)))
        changes = join(early, late)
    return levels


def states_before(
    levels: Sequence[tuple[Tensor, Tensor]], offsets: Tensor, start: Tensor
) -> Tensor:
    """The state before each run, from the first, (B, 1, G, W, n).

    `levels` holds the matrices of the earlier and the later half of each span of 2, 4, ... runs.
    No state depends on a later run, even one that holds NaN.
    """
    count = offsets.shape[1]
    if is_open(count):
        return _by_doubling([late for _, late in levels], offsets, start)
    offsets = pad(offsets, (0, 0, 0, 0, 0, 0, 0, 2 ** len(levels) - count))

    # Upwards, join neighbouring runs into one, and keep the earlier of each pair.
    kept = []
    for early, late in levels:
        early_offsets, late_offsets = pairs(offsets)
        kept.append((early, early_offsets))
        offsets = times(late, early_offsets) + late_offsets

    # Downwards, the state before a pair gives the state in its middle.
    states = start
    for early, early_offsets in reversed(kept):
        states = torch.stack([states, times(early, states) + early_offsets], dim=2).flatten(1, 2)
    return states[:, :count]


def _by_doubling(spans: Sequence[Tensor], offsets: Tensor, start: Tensor) -> Tensor:
    """`states_before` in shapes that never change, for more work (Hillis and Steele's scan).

    `spans` holds the matrix of the 1, 2, 4, ... runs before each run.
    """
    runs = torch.arange(offsets.shape[1], device=offsets.device)[:, None, None, None]
    states = torch.where(runs == 0, start, _earlier(offsets, 1))
    for level, span in enumerate(spans):
        carried = times(span, _earlier(states, 2**level))
        states = torch.where(runs >= 2**level, states + carried, states)
    return states


def _earlier(runs: Tensor, distance: int) -> Tensor:
    """For each run the one so far before it, or the first."""
    places = torch.arange(runs.shape[1], device=runs.device)
    return runs.index_select(1, (places - distance).clamp(min=0))
