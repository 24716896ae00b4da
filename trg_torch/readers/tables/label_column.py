"""Find a table's label column by its content, where its name does not give it away."""

from pathlib import Path

import pyarrow.compute as pc

from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.readers.classes import class_key, may_be_classes
from trg_torch.readers.labels.label_file import classes_named
from trg_torch.readers.limits import BLOCK_VALUES
from trg_torch.readers.names import words
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.tables.columns import LIKELY_LABELS
from trg_torch.readers.tables.loaded import DataTable, as_strings
from trg_torch.readers.text.numbers import any_number, is_missing


def guess_label_column(table: DataTable, options: ReadOptions, columns: list[int]) -> int | None:
    """The only one of these text columns that holds classes, or the one named like them.

    Beside label files, it must share a class with them: it may as well hold places or remarks.
    """
    if not columns:
        return None
    known: set[str] = set()
    for name in as_list(options.label_file):
        known |= classes_named(Path(name).expanduser(), options)
    at_top = {i: {row[i] for row in table.sample if not is_missing(row[i])} for i in columns}
    likely = [i for i in columns if " ".join(words(table.names[i])) in LIKELY_LABELS]
    # Text that differs on every row names the rows, not their classes.
    columns = likely or [i for i in columns if len(at_top[i]) < len(table.sample)]
    candidates = likely or [i for i in columns if len(at_top[i]) > 1]
    if known or not candidates:  # a handful of labels may all lie further down
        distinct = distinct_entries(table, columns)
        worded = {
            i: {e for e in distinct[i] if not is_missing(e) and any_number(e) is None}
            for i in distinct
        }
        # One word on every row names the recording.
        texts = {
            i: set(map(class_key, worded[i])) for i in worded if len(distinct[i]) > 1 or likely
        }
        candidates = [i for i in texts if (texts[i] & known if known else len(texts[i]) > 1)]
    candidates = [i for i in candidates if may_be_classes(list(at_top[i]))]
    return candidates[0] if len(candidates) == 1 else None


def distinct_entries(table: DataTable, columns: list[int]) -> dict[int, set[str]]:
    """Those of each column, leaving out the columns with too many to be classes."""
    distinct: dict[int, set[str]] = {i: set() for i in columns}
    for _, block in table.blocks(BLOCK_VALUES) if columns else ():
        for i, seen in distinct.items():
            if len(seen) <= MAX_CLASSES:
                seen.update(pc.unique(as_strings(block[i])).to_pylist())
    return {i: seen for i, seen in distinct.items() if len(seen) <= MAX_CLASSES}
