"""A recording as a few columns of unit scale, without gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trg_torch.readers.recording import Recording
from trg_torch.timeline.inputs import chunks_of, hold_over_gaps

MOST_COLUMNS = 64  # wider frames are cut down to their principal components
_COMPONENTS = 32
_GAP_COLUMNS = 4
_OUTLIER = 1e3  # in deviations
_SAMPLE = 2048


@dataclass(eq=False)
class Projection:
    """(x − centre) @ axes, in which a missing value repeats the one before it.

    Attributes:
        axes: (D, d), or (D,) for columns that are only scaled.
        gap_columns: So many more columns tell how much is missing, each for a group of columns.
    """

    centre: np.ndarray
    axes: np.ndarray
    gap_columns: int

    @classmethod
    def fit(cls, recording: Recording) -> Projection:
        # At random places, since a stride may meet a period.
        drawn = np.random.default_rng(0).permutation(len(recording)) < _SAMPLE
        parts = [_with_gaps(recording, rows)[drawn[rows]] for rows, _ in chunks_of(recording)]
        sample = np.ma.masked_invalid(np.vstack(parts, dtype=np.float64))
        centre, width = sample.mean(0).filled(0), sample.shape[1]
        centred, axes = (sample - centre).filled(0), np.ones(width)
        if width > MOST_COLUMNS:
            axes = principal_axes(centred, _COMPONENTS)
            centred = centred @ axes
        # Clipped, so that a glitch does not set the scale.
        scale = np.sqrt(centred.clip(*np.quantile(centred, [0.005, 0.995], axis=0)).var(0).mean())
        gap_columns = min(_GAP_COLUMNS, width) * bool(sample.mask.any())
        return cls(centre, axes / (scale or centred.std() or 1.0), gap_columns)

    def __call__(
        self, recording: Recording, held: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns (T, d) of frames that follow the one `held`, and the next one to hold."""
        columns = np.empty((len(recording), self.axes.shape[-1] + self.gap_columns), np.float32)
        held = self.centre if held is None else held
        for rows, opens_part in chunks_of(recording):
            vectors = _with_gaps(recording, rows)
            if (missing := np.isnan(vectors)).any():
                vectors = hold_over_gaps(
                    vectors, self.centre if opens_part and rows.start else held
                )
            centred, held = vectors - self.centre, vectors[-1].astype(np.float64)
            parts = [centred * self.axes if self.axes.ndim == 1 else centred @ self.axes]
            if self.gap_columns:
                parts += [
                    2 * group.mean(1) for group in np.array_split(missing, self.gap_columns, 1)
                ]
            columns[rows] = np.column_stack(parts).clip(-_OUTLIER, _OUTLIER)
        return columns, held


def _with_gaps(recording: Recording, rows: slice) -> np.ndarray:
    return (recording.read_with_gaps or recording.read)(rows)


def principal_axes(points: np.ndarray, most: int) -> np.ndarray:
    """(D, d): at most so many axes of `points` (N, D), or the identity if there are no more."""
    from sklearn.decomposition import PCA

    if points.shape[1] <= most:
        return np.eye(points.shape[1], dtype=points.dtype)
    sample = points[:: len(points) // _SAMPLE + 1]
    analysis = PCA(
        min(most, len(sample)), svd_solver="randomized", iterated_power=2, random_state=0
    )
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant has no variance to share out
        return analysis.fit(sample).components_.T
