"""A class and a confidence for every frame of a recording."""

from __future__ import annotations

from collections.abc import Iterable
from copy import deepcopy

import torch
from torch import Tensor
from tqdm import tqdm

from trg_torch.model import TRG


def label_frames(
    model: TRG,
    chunks: Iterable[Tensor],
    count: int,
    *,
    online: bool = False,
    progress: bool | None = None,
) -> tuple[Tensor, Tensor]:
    """Classes (count,), -1 for none, and confidences (count,). One chunk is held at a time.

    Unless `progress` says otherwise, a bar is shown on a terminal.
    """
    # Feeding a copy gives what `predict_sequence` would, without the whole stream in memory.
    scores_of = deepcopy(model).partial_fit if online else model.decision_function
    classes, sureness = torch.empty(count, dtype=torch.int64), torch.empty(count)
    done, hidden = 0, None if progress is None else not progress
    with tqdm(desc="Labelling", total=count, unit=" frames", leave=False, disable=hidden) as bar:
        for frames in chunks:
            scores, rows = scores_of(frames), slice(done, done + len(frames))
            found = model.classify(scores)
            classes[rows], sureness[rows] = found.cpu(), confidence(scores, found).cpu()
            done = rows.stop
            bar.update(len(frames))
    return classes, sureness


def confidence(scores: Tensor, classes: Tensor) -> Tensor:
    """(N,) in [0, 1]: the class's score, or its share where the positive scores sum past 1."""
    positive = scores.clamp_min(0)
    own = positive.gather(1, classes.clamp_min(0)[:, None])[:, 0]
    return (own / positive.sum(1).clamp_min(1)).masked_fill(classes < 0, 0)
