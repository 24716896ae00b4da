"""Open Excel and OpenDocument spreadsheets with calamine."""

import csv
from io import StringIO
from pathlib import Path

from trg_torch.readers.libraries import explained, import_extra
from trg_torch.readers.names import fold, listed, quoted

_MOST_ENTRIES = 50_000_000


def sheet_as_csv(path: Path, wanted: str | None, notes: list[str]) -> str:
    """The named sheet, or the one with the most numbers, with a line for each of its rows."""
    calamine = import_extra("python_calamine", "excel", path)
    with explained(path), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if wanted is None or fold(name) == fold(wanted)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        if any(sheet.height * sheet.width > _MOST_ENTRIES for sheet in sheets.values()):
            raise ValueError(f"a sheet spans more than {_MOST_ENTRIES:,} entries")
        rows = {name: sheet.to_python() for name, sheet in sheets.items()}
    if not names:
        raise ValueError(
            f"{path} has no sheet {quoted(wanted)} (--variable), only {listed(book.sheet_names)}."
        )
    name = max(
        names, key=lambda title: sum(type(c) in (int, float) for r in rows[title] for c in r)
    )
    if others := [other for other in names if other != name and rows[other]]:
        notes.append(
            f"Read sheet {quoted(name)} and not {listed(others)}; --variable picks another."
        )
    text = StringIO()
    text.write("\n" * (sheets[name].start or (0, 0))[0])
    csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in rows[name])
    return text.getvalue()


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).replace("\0", "").split())
