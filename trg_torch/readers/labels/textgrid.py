"""Praat's TextGrid, in its long and its short text form."""

import re
from collections.abc import Iterator
from pathlib import Path

from trg_torch.readers.labels.marks import LabelSet, Mark
from trg_torch.readers.names import quoted

_TOKEN = re.compile(r'"(?:[^"]|"")*+"|![^\n]*|[^\s"=]+')
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


def is_textgrid(lines: list[str]) -> bool:
    return any("ooTextFile" in line[:100] for line in lines[:10])


def read_textgrid(path: Path, lines: list[str]) -> LabelSet:
    values = _Tokens(path, "".join(lines))
    values.text()
    if (kind := values.text()) != "TextGrid":
        raise ValueError(f"{path} is a Praat {quoted(kind)}. Save the TextGrid as a text file.")
    label_set = LabelSet(path, "time", unit=1.0, exported=True)
    values.skip_extent()
    for _ in range(0 if values.done else values.count()):
        kind, tier = values.text(), values.text()
        values.skip_extent()
        for _ in range(values.count()):
            start = values.number()
            end = values.number() if kind == "IntervalTier" else None
            label = values.text()
            label_set.marks.append(Mark(values.line, label, start, end, tier=tier))
    if not values.done:
        raise ValueError(
            f"{path}, line {values.line}: more follows than the TextGrid's sizes announce. "
            "Correct them, or save it from Praat again."
        )
    return label_set


class _Tokens:
    """The quoted texts and the free numbers, which are all that differs between two TextGrids."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self.line = path, 1
        self._tokens = self._scan(text)
        self._next = next(self._tokens, None)

    @staticmethod
    def _scan(text: str) -> Iterator[tuple[int, str]]:
        line, at = 1, 0
        for token in _TOKEN.finditer(text):
            if token[0].startswith('"') or _NUMBER.fullmatch(token[0]):
                line, at = line + text.count("\n", at, token.start()), token.start()
                yield line, token[0]

    @property
    def done(self) -> bool:
        return self._next is None

    def _take(self, wanted: str, pattern: str) -> str:
        if self._next is None:
            raise ValueError(
                f"{self._path} ends in the middle of a tier. Save it from Praat again."
            )
        (self.line, token), self._next = self._next, next(self._tokens, None)
        if not re.match(pattern, token):
            raise ValueError(
                f"{self._path}, line {self.line}: a TextGrid has {wanted} here, not "
                f"{quoted(token)}. Correct it, or save it from Praat again."
            )
        return token

    def text(self) -> str:
        return self._take("a quoted text", '"')[1:-1].replace('""', '"')

    def number(self) -> str:
        return self._take("a time", '[^"]')

    def count(self) -> int:
        return int(self._take("a count", r"\d{1,9}$"))

    def skip_extent(self) -> None:
        self.number()
        self.number()
