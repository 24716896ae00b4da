"""Find how the lines of a text file are cut into fields."""

import re
from collections import Counter
from dataclasses import dataclass

from trg_torch.readers.text.numbers import any_number

_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
COMMENT = re.compile(r"#[ #\t]|#$|```|%|//")
_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
# A gap before values with commas, of which the first is no time zone.
_GAP = r"[ \t]+(?![-+]\d{4},)(?=[-+]?[\d.]+, ?[-+]?[\d.]+,[^\t;\n]*$)"
_LIST = re.compile(r"^[(\[] *([-+]?\d[^()\[\]\n]*)[)\]] *$", re.MULTILINE)
# What serial monitors put before each line: "10:15:00.050 -> ", "[10:15:00] " or a time and a gap.
_STAMP = re.compile(
    rf"^(?:\[({_TIME})\] *|({_TIME})(?: *-?> *|{_GAP}))",
    re.MULTILINE,
)
_PAIR = re.compile(r"([^\W\d][^:=,;|\t\n]{0,40}?) *[:=][ \t]*([^\s,;|]+)")


@dataclass
class Dialect:
    """
    Attributes:
        stamped: Each line begins with a serial monitor's time.
        terminated: Each row ends with a semicolon that is not the delimiter.
        bracketed: Each row is printed as a list or a tuple.
        pairs: The names, where each line reads like `x:0.1,y:0.2`.
    """

    delimiter: str
    quote: str = '"'
    stamped: bool = False
    terminated: bool = False
    bracketed: bool = False
    pairs: tuple[str, ...] = ()

    @property
    def serial(self) -> bool:
        """Whether this is a program's printed output, which has messages among its rows."""
        return self.stamped or bool(self.pairs)

    def plain(self, text: str) -> str:
        """The same lines as plain delimited text."""
        if self.pairs:
            return "\n".join(map(self._values, text.split("\n")))
        if self.bracketed:
            text = _LIST.sub(r"\1", text)
        if self.terminated:
            text = re.sub(r";[ \t]*$", "", text, flags=re.MULTILINE)
        if self.stamped:
            text = _STAMP.sub(lambda stamp: f'"{stamp[1] or stamp[2]}"{self.delimiter}', text)
        return text

    def _values(self, line: str) -> str:
        stamp = _STAMP.match(line)
        pairs = _PAIR.findall(line, stamp.end() if stamp else 0)
        if tuple(name for name, _ in pairs) != self.pairs:
            return line.replace(self.delimiter, " ").replace('"', "")
        time = [(stamp[1] or stamp[2]) if stamp else ""] * self.stamped
        return self.delimiter.join(time + [value for _, value in pairs])


def detect_dialect(lines: list[str], given: str | None, *, stamps: bool = True) -> Dialect:
    """From the first lines of a table. Without `stamps`, a time prefix stays in the first field."""
    if given is not None:
        named = _NAMED_DELIMITERS.get(given.lower(), given)
        if len(named) != 1 or named in '"\r\n\0':
            raise ValueError(f"--delimiter takes one character, tab or space, not {given!r}.")
        given = named
    elif lines and (declared := re.match(r'"?sep=([^"\n])', lines[0], re.IGNORECASE)):
        given = declared[1]
    unquoted = re.sub(r'"[^"]*"', "q", "".join(lines)).split("\n")
    bare = [line for line in unquoted if line.strip() and not COMMENT.match(line)]
    bare = bare[len(bare) // 2 :]  # below any title

    def mostly(matches: list[object]) -> bool:
        return sum(map(bool, matches)) > len(bare) / 2

    stamped = stamps and mostly([_STAMP.match(line) for line in bare])
    if stamped:
        bare = [_STAMP.sub("", line) for line in bare]
    names = Counter(_pair_names(line) for line in bare[:50]).most_common(1)
    if stamps and names and names[0][0] and names[0][1] > len(bare[:50]) / 2:
        return Dialect("\t", stamped=stamped, pairs=names[0][0])
    # One number with a decimal comma before a semicolon is a row of one field.
    ends = [line.rstrip().endswith(";") and line.count(";") == 1 for line in bare]
    terminated = given != ";" and mostly(list(ends))
    terminated = terminated and not mostly([re.fullmatch(r"[-+]?\d+,\d+;\s*", x) for x in bare])
    if terminated:
        bare = [line.replace(";", "") for line in bare]
    bracketed = not stamped and mostly([_LIST.match(line) for line in bare])
    delimiter = given or _delimiter(bare, unquoted[0])
    return Dialect(delimiter, stamped=stamped, terminated=terminated, bracketed=bracketed)


def _pair_names(line: str) -> tuple[str, ...]:
    if len(line) > 5000:
        return ()
    pairs = _PAIR.findall(line)
    numbers = sum(any_number(value) is not None for _, value in pairs)
    # In a table, a colon comes from a time of day after a word.
    timed = re.search(r"\d\d:\d\d", line) or re.search(r"\d", _PAIR.sub("", line).split("/")[0])
    return tuple(name for name, _ in pairs) if numbers > len(pairs) / 2 and not timed else ()


def _delimiter(bare: list[str], top: str) -> str:
    # The comma comes last because it is also a decimal mark.
    for delimiter in "\t;|,":
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            padding = delimiter == "\t" and all(
                re.search(r"[,;]\t|\t[,;]", line) or "\t" not in line.strip() for line in bare
            )
            if not padding or not any(mark in bare[-1] for mark in ",;"):
                return delimiter
    spaced = sum(len(line.split()) > 1 for line in bare) > len(bare) / 2
    # Rows that leave out an empty last field have no delimiter, but the header has.
    return " " if spaced else next((d for d in "\t;|" if d in top), ",")
