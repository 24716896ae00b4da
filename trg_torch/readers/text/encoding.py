"""Decode a text file into lines."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path

from trg_torch.progress import tracked
from trg_torch.readers.limits import MAX_LINE_CHARACTERS
from trg_torch.readers.names import quoted

_FEW_CHUNKS = 10  # which need no progress bar
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an old Office document",
    b"\x1f\x8b": "gzip",
    b"\x89HDF": "HDF5",
    b"PAR1\x15": "Parquet",
    b"ARROW1\0": "Feather",
    b"\x93NUMPY": "NumPy's .npy",
    b"MATLAB 5.0 MAT": "MATLAB's .mat",
    b"MATLAB 7.3 MAT": "MATLAB's .mat",
    b"SQLite format 3": "an SQLite database",
    b"%PDF-": "PDF",
    b"TDSm": "LabVIEW's TDMS",
    b'"TOB': "Campbell's TOB",
    b"XDF:": "XDF",
}
_MEND = "Name its encoding with --encoding (cp1250, cp1251, shift_jis...), or save it as UTF-8."


def detect_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """A byte-order mark wins, then the option, then what the bytes allow."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            raise _binary(path, f" ({name})")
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
    # A logger may leave the end of its file filled with zeros.
    written = head.rstrip(b"\0") if b"\n" in head else head
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", written))
    if controls > max(2, len(written) / 100):
        raise _binary(path, "")
    return "utf-8" if _is_utf8(path) else _utf8_or_western(path, notes)


def _binary(path: Path, kind: str) -> ValueError:
    return ValueError(
        f"{path} is binary{kind}, not a text file. Export it as CSV; or if its ending is not that "
        "of its format, rename it."
    )


def _is_utf8(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            blocks = iter(lambda: file.read(2**18), b"")
            deque(codecs.iterdecode(dropwhile(bytes.isascii, blocks), "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        return False
    return True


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
            if "\0" in (line := line.rstrip("\0")):
                if line.count("\0") > 2 and re.search(r"[\x01-\x08]", line):
                    raise _binary(path, "")
                raise ValueError(
                    f"{path}, line {number}: {quoted(line.strip())} has a NUL byte. Remove it."
                )
            # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
            yield line.lstrip("\ufeff").rstrip("\x1a")


def read_chunks(path: Path, encoding: str, size: int) -> Iterator[str]:
    """What `read_lines` gives, in pieces of about `size` characters, cut between lines."""
    with path.open(encoding=encoding, errors="replace") as file:
        chunks, most = iter(lambda: file.read(size), ""), path.stat().st_size // size + 1
        for chunk in tracked(chunks, "Reading", most) if most > _FEW_CHUNKS else chunks:
            rest = file.readline(MAX_LINE_CHARACTERS)
            more: list[str] = []
            quotes = rest.count('"') + (chunk.count('"') if '"' in chunk else 0)
            while quotes % 2 and len(more) < 100:  # a quoted field may hold line breaks
                more.append(file.readline(MAX_LINE_CHARACTERS))
                quotes += more[-1].count('"')
            chunk = "".join([chunk, rest, *more]).rstrip("\0").rstrip("\x1a")
            if "\ufffd" in chunk or "\0" in chunk or len(chunk) >= MAX_LINE_CHARACTERS:
                deque(read_lines(path, encoding), maxlen=0)  # names the line at fault
            yield chunk.replace("\ufeff", "")
