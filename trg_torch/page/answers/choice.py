"""Decide which file the answers go to."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from trg_torch.page.answers.label_file import can_hold_answers, require_answers
from trg_torch.readers import ReadOptions, recordings_in
from trg_torch.readers.labels.label_file import ANSWERS_SUFFIX, is_from_the_page
from trg_torch.readers.options import as_list, moves_labels
from trg_torch.storage.atomic import scratch_in


def choose_label_file(
    data: list[str], reading: ReadOptions, dataset: str | None = None
) -> tuple[Path, list[str], ReadOptions]:
    """The file for the answers, and the data and the options without it. Paths are absolute.

    It is the last label file if that is new or in the page's own format. Otherwise it is named
    after the recordings and lies beside them, or for a `dataset` in the working folder.
    """
    label_files = as_list(reading.label_file)
    # A pattern such as *.csv takes in the label files too.
    data = [
        name for name in data if not name.endswith(ANSWERS_SUFFIX) and name not in label_files
    ] or data
    several = len(recordings_in(data, reading)) > 1
    last = Path(label_files[-1]) if label_files else None
    if last and moves_labels(reading) and last.exists() and not is_from_the_page(last):
        last = None  # the flags are meant for it
    if last and can_hold_answers(last, several=several):
        path = last
    elif dataset is not None:
        path = Path.cwd() / f"{dataset}{ANSWERS_SUFFIX}"
    elif len(data) == 1:
        path = Path(data[0] + ANSWERS_SUFFIX)
    else:
        path = Path(os.path.commonpath(map(os.path.dirname, data))) / f"recordings{ANSWERS_SUFFIX}"
    require_answers(path, several=several)
    try:
        (probe := scratch_in(path.resolve().parent)).touch()
        probe.unlink()
    except OSError as error:
        raise OSError(
            f"answers cannot be saved in {path.parent} ({error.strerror}). Name a new file in "
            "another folder with --label-file."
        ) from None
    others = [name for name in label_files if Path(name).resolve() != path.resolve()]
    return path, data, replace(reading, label_file=others or None)
