"""Write the predictions, and the positions worth labelling next, as CSV."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from trg_torch.progress import tracked
from trg_torch.readers.intervals import inert
from trg_torch.readers.labels.recordings import short_names
from trg_torch.report.tables import csv_file

_ROWS_AT_A_TIME = 50_000


def write_predictions(
    path: str | os.PathLike[str],
    chunks: Iterable[tuple[Tensor, Tensor]],
    class_names: Sequence[str],
    *,
    times: np.ndarray | None = None,
    time_name: str | None = None,
    parts: Sequence[tuple[Path, int]] = (),
) -> int:
    """Write position, time (if any), class and confidence; return the number of rows.

    Args:
        path: The file, which appears whole or not at all.
        chunks: Pairs of (n,) class indices and (n,) confidences, in stream order. A generator
            keeps memory flat. Class -1 gives empty fields.
        class_names: The name of each index.
        times: (T,) times or image names, as in `Recording.times`.
        time_name: Their heading.
        parts: Each file and its first frame. With several, a first column names the file, and
            positions count within it.
    """
    names = [*map(inert, class_names), ""]
    count = 0
    with csv_file(path) as writer:
        writer.writerow([*_place_headings(times, time_name, parts), "class", "confidence"])
        for classes, confidences in chunks:
            _check(classes, confidences, len(class_names))
            for first in tracked(range(0, len(classes), _ROWS_AT_A_TIME), "Writing"):
                rows = slice(first, first + _ROWS_AT_A_TIME)
                predicted = classes[rows].tolist()
                pairs = zip(predicted, confidences[rows].tolist(), strict=True)
                shown = [f"{confidence:.4f}" if index >= 0 else "" for index, confidence in pairs]
                places = _places(count + np.arange(len(predicted)), times, parts)
                writer.writerows(
                    zip(*places, map(names.__getitem__, predicted), shown, strict=True)
                )
                count += len(predicted)
    return count


def write_label_next(
    path: str | os.PathLike[str],
    positions: Iterable[int] | Tensor,
    *,
    times: np.ndarray | None = None,
    time_name: str | None = None,
    parts: Sequence[tuple[Path, int]] = (),
    lengths: Sequence[int] | None = None,
) -> None:
    """Write the positions with an empty label column; filled in, it serves as a label file.

    With `lengths`, each is the start of a span of so many frames.
    """
    headings = _place_headings(times, time_name, parts)
    places = _places(np.array(list(map(int, positions)), np.int64), times, parts)
    if lengths is not None:
        at = headings.index("position")
        headings[at : at + 1] = "start_frame", "end_frame"
        places.insert(at + 1, (np.add(places[at], lengths) - 1).tolist())
    with csv_file(path) as writer:
        writer.writerow([*headings, "label"])
        writer.writerows([*row, ""] for row in zip(*places, strict=True))


def _place_headings(
    times: np.ndarray | None, time_name: str | None, parts: Sequence[tuple[Path, int]]
) -> list[str]:
    headings = ["file"] * (len(parts) > 1) + ["position"]
    if times is None:
        return headings
    taken = (time_name or "").casefold() in ("", *headings, "class", "confidence", "label")
    return [*headings, "time" if taken else inert(str(time_name))]


def _places(
    positions: np.ndarray, times: np.ndarray | None, parts: Sequence[tuple[Path, int]]
) -> list[list[Any]]:
    """The columns that `_place_headings` names."""
    columns = [positions.tolist()]
    if len(parts) > 1:
        names = [inert(name) for name in short_names([path for path, _ in parts])]
        firsts = np.array([first for _, first in parts])
        part = np.searchsorted(firsts, positions, side="right") - 1
        columns = [[names[index] for index in part], (positions - firsts[part]).tolist()]
    if times is not None:
        if len(outside := positions[(positions < 0) | (positions >= len(times))]):
            raise ValueError(f"Position {outside[0]} has no time: there are {len(times)} times.")
        texts = (
            times[positions].astype(str).tolist()
            if times.dtype.kind == "f"
            else list(map(str, times[positions].tolist()))
        )
        # One look at them all is far quicker than one at each, and nearly always enough.
        joined = "\n" + "\n".join(texts)
        columns.append(texts if inert(joined) == joined else list(map(inert, texts)))
    return columns


def _check(classes: Tensor, confidences: Tensor, num_classes: int) -> None:
    if classes.ndim != 1 or classes.shape != confidences.shape:
        raise ValueError(
            "Classes and confidences must both have shape (n,), got "
            f"{tuple(classes.shape)} and {tuple(confidences.shape)}."
        )
    if len(classes) and not -1 <= classes.min() <= classes.max() < num_classes:
        raise ValueError(f"Class indices must lie in -1..{num_classes - 1}, one per class name.")
