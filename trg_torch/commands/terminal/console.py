"""What the commands show: plain tables, one-line warnings, and errors without a traceback."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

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

    with warnings.catch_warnings():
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
            if not (isinstance(error, ValueError | OSError | MemoryError) or is_divergence(error)):
                raise
            print(f"error: {str(error) or type(error).__name__}", file=sys.stderr)
            raise SystemExit(1) from None


def is_divergence(error: BaseException) -> bool:
    if not isinstance(error, RuntimeError):
        return False
    from trg_torch.rules.base import DivergenceError

    return isinstance(error, DivergenceError)


def print_table(rows: Sequence[dict[str, Any]], headings: dict[str, str]) -> None:
    """Print the columns named in `headings`, text to the left and numbers to the right."""
    columns = []
    for key, heading in headings.items():
        cells = [heading, *(_cell(key, row.get(key)) for row in rows)]
        align = str.ljust if isinstance(rows[0][key], str) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    print("\n" + "\n".join("  ".join(line) for line in zip(*columns, strict=True)) + "\n")


def _cell(key: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4f}" if key.endswith("accuracy") else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else value or "-"
