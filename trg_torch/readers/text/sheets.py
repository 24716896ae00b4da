"""Open Excel and OpenDocument spreadsheets with calamine."""

import csv
import re
from io import StringIO
from pathlib import Path

from trg_torch.readers.libraries import explained, import_extra
from trg_torch.readers.names import fold, listed, quoted

_MOST_ENTRIES = 50_000_000


def read_sheets(path: Path) -> dict[str, str]:
    """Each sheet that is not empty as CSV, with a line for each of its rows."""
    calamine, texts = import_extra("python_calamine", "excel", path), {}
    with explained(path), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        for sheet in map(book.get_sheet_by_name, book.sheet_names):
            if sheet.height * sheet.width > _MOST_ENTRIES:
                raise ValueError(f"a sheet spans more than {_MOST_ENTRIES:,} entries")
            rows = (map(_text, row) for row in sheet.to_python())
            csv.writer(text := StringIO(), lineterminator="\n").writerows(rows)
            texts[sheet.name] = "\n" * (sheet.start or (0, 0))[0] + text.getvalue()
    return {name: text for name, text in texts.items() if text.strip()}


def sheet_as_csv(path: Path, wanted: str | None, notes: list[str]) -> str:
    """The named sheet, or the one with the most numbers."""
    sheets = read_sheets(path)
    names = [name for name in sheets if wanted is None or fold(name) == fold(wanted)]
    if not names and sheets:
        raise ValueError(
            f"{path} has no sheet {quoted(wanted)} (--variable), only {listed(sheets)}."
        )
    name = max(names, key=lambda n: len(re.findall(r"[,\n]-?\d", sheets[n])), default="")
    if others := listed(other for other in names if other != name):
        notes.append(f"Read sheet {quoted(name)} and not {others}; --variable picks another.")
    return sheets.get(name, "")


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).replace("\0", "").split())
