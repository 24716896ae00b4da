"""Call the libraries that parse binary formats, and word their failures."""

import errno
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType


def import_extra(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.split(".")[0].replace("_", "-")
        raise ValueError(
            f"Reading {path} needs {package}, the `{extra}` extra: run `pip install {package}`."
        ) from None


@contextmanager
def explained(path: Path, mend: str = "It may be damaged; export it again.") -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one line."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a parser written in Rust panics with no Exception
        if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:
            raise  # the disk's fault, not the content's
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise ValueError(f"{path} cannot be read as {path.suffix}: {reason}. {mend}") from None
