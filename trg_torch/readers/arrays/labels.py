"""Labels stored as numbers: class indices, or one-hot targets."""

from pathlib import Path

import numpy as np

from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.readers.classes import Classes


def encode(values: np.ndarray, classes: Classes, path: Path) -> np.ndarray:
    """Codes for (T,) numbers or strings, or (T, C) one-hot rows."""
    if values.ndim == 2 and values.shape[1] > 1:
        values = one_hot_indices(values, path)
    distinct, inverse = np.unique(values.ravel(), return_inverse=True)
    codes = []
    for value in distinct.tolist():
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        elif not isinstance(value, str):
            if not np.isfinite(value) or value == -1:
                value = ""
            elif value != int(value):
                raise ValueError(
                    f"{path}: the label {value} at position {np.argmax(values == value)} is not a "
                    "whole number. Use class numbers, with -1 or NaN for no label."
                )
            else:
                value = classes.name_of(int(value))
        codes.append(classes.code(value, path))
    return np.array(codes, dtype=np.int64)[inverse]


def one_hot_indices(targets: np.ndarray, path: Path, first: int = 0) -> np.ndarray:
    """(T, C) -> (T,). A row of NaN, Inf or zeros is unlabelled."""
    if targets.dtype.kind not in "biuf":
        raise ValueError(f"{path}: labels of shape {targets.shape} must be one per frame.")
    known, hot = np.isfinite(targets).all(axis=1), targets == 1
    wrong = known & ((hot.sum(axis=1) > 1) | ~np.isin(targets, (-1, 0, 1)).all(axis=1))
    if wrong.any():
        row = int(np.argmax(wrong))
        raise ValueError(
            f"{path}: the targets at position {first + row}, {targets[row][:12].tolist()}, are not "
            "one-hot. Give each row one 1, or NaN for no label, and check --target-columns."
        )
    return np.where(known & hot.any(axis=1), hot.argmax(axis=1), -1)


def count_target_columns(matrix: np.ndarray) -> int:
    """How many of the last columns are one-hot targets; 0 if none are."""
    tail = matrix[:, 1:][:, -MAX_CLASSES:][:, ::-1]
    finite = np.isfinite(tail)
    if not finite.all():
        # Unlabelled rows show the width of the targets by where their NaN or Inf begin.
        gaps = np.logical_and.accumulate(~finite[~finite[:, 0]], axis=1).sum(axis=1)
        count = int(gaps.min()) if len(gaps) else 0
        targets = tail[:, :count][finite[:, :count]]
        return count if count > 1 and np.isin(targets, (-1, 0, 1)).all() else 0
    ones = np.zeros(len(tail), dtype=np.int64)
    for count, column in enumerate(tail.T, 1):
        ones += column == 1
        if not np.isin(column, (-1, 0, 1)).all() or ones.max() > 1:
            break
        if count > 1 and ones.min() == 1:
            return count
    return 0
