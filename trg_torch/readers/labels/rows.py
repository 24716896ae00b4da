"""Split a label file's lines into fields, under a delimiter that the caller tries."""

import csv
import re
from pathlib import Path

from trg_torch.readers.limits import MAX_LINE_CHARACTERS
from trg_torch.readers.names import quoted

Row = tuple[int, list[str]]  # line number from 1, fields

DELIMITERS = "\t;|, "
ANY_DELIMITER = re.compile(r"[\t;|,]")


def split_rows(path: Path, lines: list[str], delimiter: str, *, lenient: bool = False) -> list[Row]:
    """The rows that are not empty. `lenient` takes the quotes for text if one is left open."""
    if delimiter == " ":
        lines = [" ".join(line.split()) + "\n" for line in lines]
    limit = csv.field_size_limit(MAX_LINE_CHARACTERS)  # Label Studio puts a task in one field
    try:
        return _split(path, lines, delimiter)
    except ValueError:
        # The tools that write tabs quote nothing, so a label may well begin with a quote.
        if not lenient and delimiter != "\t":
            raise
        rows = [[field.strip() for field in line.split(delimiter)] for line in lines]
        return [(number, fields) for number, fields in enumerate(rows, 1) if any(fields)]
    finally:
        csv.field_size_limit(limit)


def _split(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for fields in reader:
            if reader.line_num > line or (fields and fields[-1].endswith("\n")):
                _require_closed_quotes(path, line, fields, delimiter)
            if any(fields := [field.strip() for field in fields]):
                rows.append((line, fields))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: {error}. Look for an unclosed quote.") from None
    return rows


def _require_closed_quotes(path: Path, line: int, fields: list[str], delimiter: str) -> None:
    for field in fields:
        swallowed = field.split("\n")[1:]
        if any(inner.count(delimiter) >= max(1, len(fields) - 1) for inner in swallowed):
            raise ValueError(
                f"{path}, line {line}: the quote before {quoted(field)} is not closed on that "
                "line. Close it or remove it."
            )


def is_remark(fields: list[str]) -> bool:
    """Whether a row is a comment, or the rule or fence of a Markdown table."""
    if fields[0].startswith(("# ", "##", "```", "#file:")) or fields == ["#"]:
        return True
    return "---" in max(fields[:2]) and not "".join(fields).strip("-:")
