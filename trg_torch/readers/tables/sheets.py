"""Open Excel and OpenDocument spreadsheets with calamine."""

import csv
from io import StringIO
from pathlib import Path

from trg_torch.readers.libraries import explained, import_extra
from trg_torch.readers.names import fold, listed, quoted

_MOST_CELLS = 50_000_000


def sheet_as_csv(path: Path, wanted: str | None, notes: list[str]) -> str:
    """The named sheet, or the one with the most numbers, with a line for each of its rows."""
    calamine = import_extra("python_calamine", "excel", path)
    with explained(path), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if wanted is None or fold(name) == fold(wanted)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        if any(sheet.height * sheet.width > _MOST_CELLS for sheet in sheets.values()):
            raise ValueError(f"a sheet spans more than {_MOST_CELLS:,} cells")
        rows = {name: sheet.to_python() for name, sheet in sheets.items()}
    if not names:
        raise ValueError(
            f"{path} has no sheet {quoted(wanted)} (--variable), only {listed(book.sheet_names)}."
        )
    name = max(names, key=lambda own: sum(type(c) in (int, float) for r in rows[own] for c in r))
    if others := [other for other in names if other != name and rows[other]]:
        notes.append(
            f"Read sheet {quoted(name)} and not {listed(others)}; --variable picks another."
        )
    text = StringIO()
    text.write("\n" * (sheets[name].start or (0, 0))[0])
    csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in rows[name])
    return text.getvalue()


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).replace("\0", "").split())
