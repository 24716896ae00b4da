"""Lengths as users give them: in frames, or as a time. Light enough to import for ``--help``."""

import re

Length = int | str

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_WITH_UNIT = re.compile(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_SECONDS)})")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)")


def seconds_in(length: object) -> float | None:
    """None unless it is a time.

    >>> seconds_in("1.5min"), seconds_in("1:02:03"), seconds_in(90)
    (90.0, 3723.0, None)
    """
    if match := _WITH_UNIT.fullmatch(str(length)):
        return float(match[1]) * _SECONDS[match[2]]
    if match := _CLOCK.fullmatch(str(length)):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3])
    return None


def as_length(name: str, length: object, *, words: tuple[str, ...] = (), least: int = 1) -> Length:
    """Whole frames from `least` up, a time, or one of the `words`."""
    text, seconds = str(length), seconds_in(length)
    if text.isdecimal() and len(text) < 18 and int(text) >= least:
        return int(text)
    if text in words or (seconds is not None and least <= 1e6 * seconds < 1e18):
        return text
    raise ValueError(
        f"{name} cannot be {length}; it takes {''.join(f'{word}, ' for word in words)}a number of "
        "frames, or a time with its unit, such as 1.5s, 200ms or 10min."
    )


def in_frames(name: str, length: Length, rate: float | None) -> int:
    """For a recording of `rate` frames a second. A time is at least one frame."""
    if (seconds := seconds_in(length)) is None:
        return int(length)
    if rate is None:
        raise ValueError(
            f"{name} {length} is a time, but the data has no clock of a known unit. Give a number "
            "of frames" + (", or name the clock with --time-column." if name[0] == "-" else ".")
        )
    return max(int(seconds > 0), round(seconds * rate))
