"""Where to look for more of a rare class: its likeliest relatives, and its near misses."""

from __future__ import annotations

from itertools import chain, zip_longest

import numpy as np
from scipy.ndimage import maximum_filter1d

from trg_torch.timeline import tuning
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.labels import runs
from trg_torch.timeline.learner import FrameLearner


def hunt(
    learner: FrameLearner, grid: Grid, spans: np.ndarray, free: np.ndarray, most: int
) -> list[int]:
    """Positions for the rare class with the fewest labelled `spans` (C,), if there is one.

    A relative is the best step of a decoded segment of it, and a near miss a peak of its share
    elsewhere. Neither lies beside a frame that is not `free` (T,).
    """
    known, middles = np.flatnonzero(spans), grid.middles
    path = learner.labelling.classes[middles]
    time = np.bincount(path, minlength=len(spans))[known]
    rare = np.flatnonzero(
        (time < tuning.RARE * time.max()) | (spans[known] < tuning.RARE * spans.max())
    )
    if not len(rare):
        return []
    column = rare[spans[known[rare]].argmin()]
    label, share = known[column], learner.shares(middles)[:, column]
    reach = 2 * int(tuning.HUNT_DISTANCE * learner.window / grid.hop + 1) + 1
    taken = ~np.logical_and.reduceat(free, grid.starts)

    starts, ends = runs(path == label, grid.first_steps)
    unasked = (path[starts] == label) & ~np.logical_or.reduceat(taken, starts)
    best = [a + share[a:b].argmax() for a, b in zip(starts[unasked], ends[unasked], strict=True)]
    relatives = np.array(best, np.int64)[np.argsort(-share[best], kind="stable")]

    is_peak = (share == maximum_filter1d(share, reach)) & (np.diff(share, prepend=-1) != 0)
    misses = np.flatnonzero(is_peak & ~maximum_filter1d(taken | (path == label), reach))
    misses = misses[np.argsort(-share[misses], kind="stable")]

    turns = [relatives[:most].tolist(), misses[:most].tolist()]
    if spans[label] < tuning.FEW_EXAMPLES:
        steps = [*chain(*turns)]
    else:
        # Its least sure segments now teach more than its surest.
        turns[0] = relatives[::-1][:most].tolist()
        turns = turns[::-1] if spans.sum() // 4 % 2 else turns
        steps = [step for step in chain(*zip_longest(*turns)) if step is not None]
    return middles[steps[:most]].tolist()
