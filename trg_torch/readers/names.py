"""Compare, order and quote the names that people type."""

import re
import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase


def tidy(text: str) -> str:
    """The text without stray spaces and invisible marks."""
    return " ".join(
        unicodedata.normalize("NFC", re.sub(r"[\ufeff\u200b]|\x1b\[[\d;]*m", "", text)).split()
    )


def fold(text: str) -> str:
    """What is left of a name once case and stray spaces are set aside."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def words(name: str) -> list[str]:
    """The words of a column name, without a unit in brackets.

    >>> words("startTime (s)"), words("user_id")
    (['start', 'time'], ['user', 'id'])
    """
    name = re.sub(r"[(\[（].*?[)\]）]", " ", name)
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def column_key(name: str) -> str:
    """Equal for `Acc X`, `acc_x` and `acc-x`."""
    return re.sub(r"(?<=\w)[ _-]+(?=[^\W\d])|(?<=\w)[ _]+(?=\d)", "_", fold(name))


def matching(names: Iterable[str], asked: str) -> list[str]:
    """The names that are asked for: whole, between commas, or by a pattern with *."""
    patterns = [re.sub(r"([\[?])", r"[\1]", fold(part)) for part in (asked, *asked.split(","))]
    return [name for name in names if any(p and fnmatchcase(fold(name), p) for p in patterns)]


def natural_key(text: str) -> tuple[list[str | int], str]:
    """Sort key that puts `frame2` before `frame10`."""
    parts = re.split(r"(\d{1,100})", text.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], text


def quoted(text: object) -> str:
    """An entry or a name, short and printable enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], most: int = 8, *, quotes: bool = True) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted if quotes else str, names[:most])) + rest
