"""Split lines into fields."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from trg_torch.readers.limits import MAX_LINE_CHARACTERS
from trg_torch.readers.names import quoted
from trg_torch.readers.text.numbers import is_value

Row = tuple[int, list[str]]  # line number from 1, fields

DELIMITERS = "\t;|, "
ANY_DELIMITER = re.compile(r"[\t;|,]")


def split(
    path: Path, lines: Iterable[str], delimiter: str, start: int = 1, quote: str = '"'
) -> Iterator[Row]:
    """The rows that are not empty, of lines from number `start` on."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, line = (
        csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True),
        start,
    )
    try:
        for fields in reader:
            # An unclosed quote swallows the rows below it, which shows as rows inside a field.
            for field in fields if start + reader.line_num - 1 > line else ():
                inner = (text.split(delimiter) for text in field.split("\n")[1:])
                if any(
                    len(row) >= max(2, len(fields)) and any(map(is_value, row)) for row in inner
                ):
                    raise csv.Error(f"the quote before {quoted(field)} is not closed on that line")
            if any(map(str.strip, fields)):
                yield line, fields
            line = start + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {line}: {error}. Close an unclosed quote or remove it."
        ) from None


def split_rows(path: Path, lines: list[str], delimiter: str, *, lenient: bool = False) -> list[Row]:
    """A label file's rows, trimmed. `lenient` takes the quotes for text if one is left open."""
    limit = csv.field_size_limit(MAX_LINE_CHARACTERS)  # Label Studio puts a task in one field
    try:
        rows = list(split(path, lines, delimiter))
    except ValueError:
        # The tools that write tabs quote nothing, so a label may well begin with a quote.
        if not lenient and delimiter != "\t":
            raise
        rows = [(number, line.split(delimiter)) for number, line in enumerate(lines, 1)]
    finally:
        csv.field_size_limit(limit)
    return [(n, [field.strip() for field in row]) for n, row in rows if "".join(row).strip()]


def is_remark(fields: list[str]) -> bool:
    """Whether a row is a comment, or the rule or fence of a Markdown table."""
    if fields[0].startswith(("# ", "##", "```", "#file:")) or fields == ["#"]:
        return True
    return "---" in max(fields[:2]) and not "".join(fields).strip("-:")
