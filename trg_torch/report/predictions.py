"""Write the predictions, and the positions worth labelling next, as CSV."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from torch import Tensor

from trg_torch.storage.atomic import replacing

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# A spreadsheet set to another delimiter starts a new cell after a semicolon or a tab.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_ROWS_AT_A_TIME = 50_000


def write_predictions(
    path: str | os.PathLike[str],
    chunks: Iterable[tuple[Tensor, Tensor]],
    class_names: Sequence[str],
    *,
    times: np.ndarray | None = None,
    time_name: str | None = None,
) -> int:
    """Write position, time (if any), class and confidence; return the number of rows.

    Args:
        path: The file, which appears whole or not at all.
        chunks: Pairs of (n,) class indices and (n,) confidences, in stream order. A generator
            keeps memory flat. Class -1 gives empty cells.
        class_names: The name of each index.
        times: (T,) times or image names, as in `Recording.times`.
        time_name: Their heading.
    """
    names = [*map(_inert, class_names), ""]
    count = 0
    with _csv_file(path) as writer:
        writer.writerow([*_place_headings(times, time_name), "class", "confidence"])
        for classes, confidences in chunks:
            _check(classes, confidences, len(class_names))
            for first in range(0, len(classes), _ROWS_AT_A_TIME):
                rows = slice(first, first + _ROWS_AT_A_TIME)
                pairs = zip(classes[rows].tolist(), confidences[rows].tolist(), strict=True)
                for index, confidence in pairs:
                    shown = f"{confidence:.4f}" if index >= 0 else ""
                    writer.writerow([*_place(count, times), names[index], shown])
                    count += 1
    return count


def write_label_next(
    path: str | os.PathLike[str],
    positions: Iterable[int] | Tensor,
    *,
    times: np.ndarray | None = None,
    time_name: str | None = None,
) -> None:
    """Write the positions with an empty label column; filled in, it serves as a label file."""
    with _csv_file(path) as writer:
        writer.writerow([*_place_headings(times, time_name), "label"])
        writer.writerows([*_place(int(position), times), ""] for position in positions)


@contextmanager
def _csv_file(path: str | os.PathLike[str]) -> Iterator[Any]:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield csv.writer(file)


def _inert(text: str) -> str:
    """The text, with an apostrophe wherever a spreadsheet would see a formula begin."""
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def _place_headings(times: np.ndarray | None, time_name: str | None) -> list[str]:
    if times is None:
        return ["position"]
    taken = (time_name or "").casefold() in ("", "position", "class", "confidence", "label")
    return ["position", "time" if taken else _inert(str(time_name))]


def _place(position: int, times: np.ndarray | None) -> list[object]:
    if times is None:
        return [position]
    if not 0 <= position < len(times):
        raise ValueError(f"Position {position} has no time: there are {len(times)} times.")
    return [position, _inert(str(times[position]))]


def _check(classes: Tensor, confidences: Tensor, num_classes: int) -> None:
    if classes.ndim != 1 or classes.shape != confidences.shape:
        raise ValueError(
            "Classes and confidences must both have shape (n,), got "
            f"{tuple(classes.shape)} and {tuple(confidences.shape)}."
        )
    if len(classes) and not -1 <= classes.min() <= classes.max() < num_classes:
        raise ValueError(f"Class indices must lie in -1..{num_classes - 1}, one per class name.")
