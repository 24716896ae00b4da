"""What the commands show: one-line warnings, and errors without a traceback."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from trg_torch.commands.terminal.streams import forgiving_streams

INTERRUPTED = 130


@contextmanager
def plain_messages() -> Iterator[None]:
    """Turn a user's mistake into a message and an exit code, and a warning into one line."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        line = " ".join(str(message).split())
        if line not in shown:
            shown.add(line)
            # A progress bar may hold the line.
            print("\r\033[K" * sys.stderr.isatty() + f"warning: {line}", file=sys.stderr)

    with forgiving_streams(), warnings.catch_warnings():
        warnings.showwarning = show
        # These speak to the authors of our dependencies.
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            yield
        except KeyboardInterrupt as interrupt:
            print(f"Interrupted. {interrupt}".strip(), file=sys.stderr)
            raise SystemExit(INTERRUPTED) from None
        except Exception as error:
            if not is_mistake(error):
                raise
            print(f"error: {str(error) or type(error).__name__}", file=sys.stderr)
            raise SystemExit(1) from None


def is_mistake(error: BaseException) -> bool:
    """Whether the user can mend it, so that its message is enough."""
    full_gpu = getattr(sys.modules.get("torch"), "OutOfMemoryError", MemoryError)
    return isinstance(error, (ValueError, OSError, MemoryError, full_gpu)) or is_divergence(error)


def is_divergence(error: BaseException) -> bool:
    if not isinstance(error, RuntimeError):
        return False
    from trg_torch.rules.base import DivergenceError

    return isinstance(error, DivergenceError)
