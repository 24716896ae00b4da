"""A class and a confidence for every frame of a recording, by a model of single frames."""

from __future__ import annotations

from copy import deepcopy

import numpy as np
from torch import Tensor
from tqdm import tqdm

from trg_torch.model import TRG
from trg_torch.readers.recording import Recording
from trg_torch.timeline.frames import vectors_of
from trg_torch.timeline.inputs import bounds_of
from trg_torch.timeline.labelling import Labelling


def label_frames(
    model: TRG, recording: Recording, *, online: bool = False, progress: bool | None = None
) -> Labelling:
    """By nearest node, or by an online pass over each part. One chunk is held at a time.

    Unless `progress` says otherwise, a bar is shown on a terminal.
    """
    count, openings = len(recording), {0, *recording.breaks}
    classes, sureness = np.empty(count, np.int64), np.empty(count, np.float32)
    bare, hidden = model, None if progress is None else not progress
    with tqdm(desc="Labelling", total=count, unit=" frames", leave=False, disable=hidden) as bar:
        for rows, vectors, _, _ in vectors_of(model, recording):
            # Feeding a copy gives what `predict_sequence` would, without all frames in memory.
            if bare.features is not None or (online and rows.start in openings):
                bare = deepcopy(model)
                bare.features = None
                if rows.start:
                    bare.mark_break()
            scores = bare.partial_fit(vectors) if online else bare.decision_function(vectors)
            found = model.classify(scores)
            classes[rows] = found.numpy(force=True)
            sureness[rows] = confidence(scores, found).numpy(force=True)
            bar.update(len(vectors))
    return Labelling(classes, sureness, bounds_of(recording))


def confidence(scores: Tensor, classes: Tensor) -> Tensor:
    """(N,) in [0, 1]: the class's score, or its share where the positive scores sum past 1."""
    positive = scores.clamp_min(0)
    own = positive.gather(1, classes.clamp_min(0)[:, None])[:, 0]
    return (own / positive.sum(1).clamp_min(1)).masked_fill(classes < 0, 0)
