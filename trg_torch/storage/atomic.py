"""Writing a file so that it appears whole or not at all."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_WAITS = 0.01, 0.03, 0.1, 0.3, 0.6, 1.0


def scratch_in(folder: Path) -> Path:
    """A new name. On Windows, what tempfile makes is its owner's alone, and it may hang."""
    return folder / f".{uuid.uuid4().hex}.partial"


def replace_file(source: Path, target: Path) -> None:
    """Windows refuses while another process reads either file, so that is waited out."""
    for wait in _WAITS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    try:
        source.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"{target} cannot be replaced ({error.strerror}). Close any program that has it open."
        ) from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if the block succeeds."""
    path = Path(path)
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file. Give the name of a file to write.")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = scratch_in(path.parent)
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        replace_file(partial, path)
    finally:
        partial.unlink(missing_ok=True)
