"""What a model keeps of the recordings that it has learnt from, to be taught further."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trg_torch.readers.joining import end_to_end
from trg_torch.readers.recording import Recording, unlabelled
from trg_torch.timeline.inputs import bounds_of, hold_over_gaps
from trg_torch.timeline.labels import labelled_spans

_BYTES, _EXCERPTS = 2**23, 32


@dataclass(eq=False)
class Memory:
    """Labelled excerpts, one after the other.

    Attributes:
        vectors: (n, D), with NaN for missing values.
        labels: (n,).
        starts: The position at which each excerpt begins.
        instants: The positions of the events that were marked as instants.
    """

    vectors: np.ndarray
    labels: np.ndarray
    starts: np.ndarray
    instants: np.ndarray

    @classmethod
    def of(cls, recording: Recording, labels: np.ndarray, instants: np.ndarray) -> Memory:
        """All of a recording of vectors if it is small, and else the frames around some labels."""
        read, classes = recording.read_with_gaps or recording.read, np.unique(labels[labels >= 0])
        most, rng = _BYTES // read(slice(1)).nbytes, np.random.default_rng(0)
        kept = np.full(len(labels), len(labels) <= most and len(classes) > 0)
        count = max(_EXCERPTS, len(classes))
        reach = max(1, most // count // 2)
        for label in np.resize(classes, count * bool(len(classes))):
            if len(left := np.flatnonzero((labels == label) & ~kept)):
                middle = rng.choice(left)
                kept[max(0, middle - reach) : middle + reach] = True
        spans = labelled_spans(np.where(kept, 0, -1), bounds_of(recording))[:, :2]
        vectors = np.concatenate(
            [read(slice(1))[:0], *(read(slice(*span)) for span in spans.tolist())]
        )
        place = np.cumsum(kept) - 1
        return cls(
            vectors,
            labels[kept].astype(np.int16),
            place[spans[:, 0]],
            place[instants[kept[instants]]],
        )

    def after(self, recording: Recording) -> Recording:
        """A recording of vectors, and then the excerpts."""
        if not len(self.labels):
            return recording
        if (width := recording.read(slice(1)).shape[1]) != self.vectors.shape[1]:
            raise ValueError(
                f"the frames have {width} features, but the earlier model learnt from "
                f"{self.vectors.shape[1]}; use the same columns and the same features"
            )
        bounds = [0, len(recording), len(recording) + len(self.labels)]
        filled = hold_over_gaps(self.vectors, np.nan_to_num(self.vectors[0]))
        read = end_to_end([recording.read, filled.__getitem__], bounds)
        joined = Recording(recording.kind, read, unlabelled(bounds[-1]), recording.layout)
        joined.breaks = [*recording.breaks, *(len(recording) + self.starts).tolist()]
        if recording.read_with_gaps or np.isnan(self.vectors).any():
            readers = [recording.read_with_gaps or recording.read, self.vectors.__getitem__]
            joined.read_with_gaps = end_to_end(readers, bounds)
        return joined
