"""Decode a text file into lines."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from trg_torch.readers.limits import MAX_LINE_CHARACTERS
from trg_torch.readers.names import quoted

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_MEND = "Name its encoding with --encoding (cp1250, cp1251, shift_jis...), or save it as UTF-8."


def detect_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """A byte-order mark wins, then the option, then what the bytes allow."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a spreadsheet or an archive, not text. Save it as CSV.")
    if given:
        try:
            "a".encode(given)
        except LookupError:
            raise ValueError(f"--encoding {given} is unknown; try utf-8 or cp1252.") from None
        return given
    if b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
            return "utf-16-be" if even > odd else "utf-16-le"
        if head.count(0) > len(head) / 20 or re.search(rb"[\x01-\x08]", head):
            raise ValueError(f"{path} is not a text file. Save the table as CSV.")
    return _utf8_or_western(path, notes)


def _utf8_or_western(path: Path, notes: list[str]) -> str:
    legacy, has_utf8 = None, False
    for number, line in enumerate(read_lines(path, "latin-1"), 1):
        if line.isascii():
            continue
        raw = line.encode("latin-1")
        try:
            raw.decode("utf-8")
            has_utf8 = True
        except UnicodeDecodeError:
            # One stray byte leaves the rest of a UTF-8 line intact.
            has_utf8 |= bool(re.search(rb"\xc3[\x80-\xbf]", raw))
            legacy = legacy or (number, raw.decode("cp1252", "replace").strip())
            # Western text has an accent here and there; other scripts give runs of high bytes.
            if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
                text = quoted(raw.decode("utf-8", "replace").strip())
                raise ValueError(f"{path}, line {number}: {text} is not UTF-8. {_MEND}") from None
    if legacy is None:
        return "utf-8"
    if has_utf8:
        raise ValueError(f"{path}, line {legacy[0]}: a stray byte in UTF-8 text. Retype the line.")
    word = next(w for w in re.split(r"[,;\t|]", legacy[1] + ",\ufffd") if not w.isascii())
    notes.append(
        f"{path.name} is not UTF-8 and is read as Windows-1252, giving {quoted(word)} on line "
        f"{legacy[0]}; if that is wrong, pass --encoding."
    )
    return "cp1252"


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """The lines, whatever their endings."""
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                raise ValueError(
                    f"{path}, line {number} is longer than {MAX_LINE_CHARACTERS:,} characters. "
                    "A table needs one frame per line."
                )
            if "\ufffd" in line:
                raise ValueError(
                    f"{path}, line {number}: {quoted(line.strip())} is not {encoding}. {_MEND}"
                )
            if "\0" in line:
                raise ValueError(
                    f"{path}, line {number}: {quoted(line.strip())} has a NUL byte. Remove it."
                )
            # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
            yield line.lstrip("\ufeff").rstrip("\x1a")
