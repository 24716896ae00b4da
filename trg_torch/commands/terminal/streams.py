"""Standard streams that neither a narrow encoding nor a closed pipe can make fail."""

import codecs
import errno
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_SPELL_OUT = "trg_torch.spell_out"
_SIGNS = {"−": "-", "±": "+/-", "×": "x", "·": "*", "…": "...", "λ": "lambda", "≤": "<=", "≥": ">="}


@contextmanager
def forgiving_streams() -> Iterator[None]:
    before = sys.stdout, sys.stderr
    # pythonw has none.
    wrapped: list[Any] = [stream and _Forgiving(stream) for stream in before]
    sys.stdout, sys.stderr = wrapped
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before
        for stream in filter(None, wrapped):
            stream.flush()


class _Forgiving:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        with self._reader_may_leave():
            self._stream.write(text.encode(encoding, _SPELL_OUT).decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._reader_may_leave():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _reader_may_leave(self) -> Iterator[None]:
        """After `| head` has seen enough, the command goes on and its output goes nowhere."""
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's
                raise
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if (name := unicodedata.name(letter, "")).startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    return letter.encode("ascii", "backslashreplace").decode()


codecs.register_error(_SPELL_OUT, _spell_out)
