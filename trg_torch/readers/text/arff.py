"""Read the declarations at the top of Weka's ARFF files."""

import re
from pathlib import Path

from trg_torch.readers.text.dialect import Dialect
from trg_torch.readers.text.header import Header

_ATTRIBUTE = re.compile(r"""\s*@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.*)""", re.IGNORECASE)


def read_arff_header(
    path: Path, above: list[str], data: list[str]
) -> tuple[Dialect, Header] | None:
    """None unless the lines `above` the `data` declare attributes."""
    attributes = [match for line in above if (match := _ATTRIBUTE.match(line))]
    if not attributes:
        return None
    rows = [line for line in data if line.strip() and not line.startswith("%")]
    nested = any(attribute[2].lower().startswith("relational") for attribute in attributes)
    if nested or any(line.lstrip().startswith("{") for line in rows):
        raise ValueError(
            f"{path} is {'a relational' if nested else 'a sparse'} ARFF file, which is not read. "
            "Save it with one plain value for each attribute."
        )
    text = "".join(rows)
    delimiter = "," if "," in text or len(attributes) == 1 else "\t" if "\t" in text else " "
    nominal = [i for i, attribute in enumerate(attributes) if attribute[2].startswith("{")]
    header = Header([attribute[1].strip("'\"") for attribute in attributes], first=0)
    if nominal and nominal[-1] == len(attributes) - 1:  # which Weka takes as the class
        header.label = nominal[-1]
    header.unlabelled = "?"
    return Dialect(delimiter, quote='"' if '"' in text and "'" not in text else "'"), header
