"""A run's folder: taken by one process at a time, and never one with another run's output."""

from __future__ import annotations

import itertools
import json
import os
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from trg_torch.commands.terminal.console import is_divergence
from trg_torch.commands.terminal.run_format import FORMAT_LINE, HEADING
from trg_torch.storage.atomic import replace_file, replacing, scratch_in

RUNS = Path("runs")
_LOCK = ".lock"
_DIGEST = "# digest of the data, for --resume: "


class RunFolder:
    """metrics.json is written last, and so marks a finished run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.config, self.checkpoint = path / "config.yaml", path / "model.ckpt"
        self.metrics, self.logs = path / "metrics.json", path / "logs"

    @property
    def how_to_resume(self) -> str:
        return f"--output {shlex.quote(str(self.path))} --resume"

    def write_config(self, text: str, digest: str | None = None) -> None:
        with replacing(self.config) as partial:
            footing = f"{_DIGEST}{digest}\n" if digest else ""
            partial.write_text(HEADING + FORMAT_LINE + text + footing, "utf-8")

    def holds_run(self) -> bool:
        """A config.yaml that a user wrote is not a run's, and must not be replaced."""
        return self.config.is_file() and HEADING in self.config.read_text("utf-8", "replace")

    def digest(self) -> str | None:
        match = re.search(f"^{_DIGEST}(\\w+)", self.config.read_text("utf-8"), re.MULTILINE)
        return match[1] if match else None

    def finish(self, metrics: dict[str, Any]) -> None:
        with replacing(self.metrics) as partial:
            partial.write_text(json.dumps(metrics, indent=2, allow_nan=False) + "\n", "utf-8")

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A folder whose files move into the run's, whole, if the block succeeds."""
        (stage := scratch_in(self.path)).mkdir()
        try:
            yield stage
            for file in sorted(stage.iterdir()):
                replace_file(file, self.path / file.name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def require_empty(self) -> None:
        if not all(_is_scratch(entry) for entry in self.path.iterdir()):
            mend = "Give a new or empty folder as --output, or leave it out."
            if self.holds_run() and not self.metrics.exists():
                mend += " To go on with the unfinished run in it, add --resume."
            raise ValueError(f"{self.path} is not empty, and nothing in it is overwritten. {mend}")


@contextmanager
def claim(output: str | None, name: str, *, resume: bool) -> Iterator[RunFolder]:
    """Hold the folder `output`, or a new one under runs/. A failed start leaves nothing behind."""
    path, made = _make(output, name)
    folder = RunFolder(path)
    fresh = not (resume and folder.holds_run())
    if fresh:
        folder.require_empty()
    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another run is using {path}. Wait, or give another --output.") from None
    try:
        if fresh:
            folder.require_empty()
        _remove(*(entry for entry in path.glob(".*.partial") if _is_scratch(entry)))
        try:
            yield folder
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"Go on with {folder.how_to_resume}") from None
        except Exception as error:
            # What was learnt is kept, unless it can only diverge again.
            if fresh and (is_divergence(error) or not folder.checkpoint.exists()):
                _remove(folder.config, folder.checkpoint, folder.logs)
            raise
    finally:
        with suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for directory in made:
                directory.rmdir()


def _make(output: str | None, name: str) -> tuple[Path, list[Path]]:
    """The folder, and those that were made for it, innermost first."""
    if output is not None:
        path = Path(output).expanduser()
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file. Give a new or empty folder as --output.")
        made = [directory for directory in (path, *path.parents) if not directory.exists()]
        path.mkdir(parents=True, exist_ok=True)
        return path, made
    numbered = (re.fullmatch(re.escape(name) + r"-(\d+)", entry.name) for entry in RUNS.glob("*"))
    numbers = itertools.count(1 + max((int(match[1]) for match in numbered if match), default=0))
    while True:
        path = RUNS / f"{name}-{next(numbers)}"
        if not os.path.lexists(RUNS):
            RUNS.mkdir(exist_ok=True)
        with suppress(FileExistsError):
            path.mkdir()
            return path, [path]


def _is_scratch(entry: Path) -> bool:
    return entry.name == _LOCK or bool(re.fullmatch(r"\.\w{8,32}\.partial", entry.name))


def _remove(*paths: Path) -> None:
    for path in paths:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
