"""Write the run folder while the labelling goes on."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from trg_torch.page.session import Snapshot


class RunWriter:
    """`write` makes a run folder of a snapshot, and returns its path."""

    def __init__(self, write: Callable[[Snapshot], Path]) -> None:
        self._write, self._turn = write, threading.Lock()
        self._thread: threading.Thread | None = None
        self._status: dict[str, Any] = {"phase": "idle"}
        self._written: Snapshot | None = None

    def begin(self, snapshot: Snapshot) -> None:
        """Unless one is under way."""
        if snapshot.prediction.timeline.classes.max() < 0:
            raise ValueError("Label a stretch first: a run needs labels to learn from.")
        with self._turn:
            if self._status["phase"] != "running":
                self._status, self._written = {"phase": "running"}, snapshot
                self._thread = threading.Thread(target=self._run, args=[snapshot], daemon=True)
                self._thread.start()

    def status(self, now: Snapshot) -> dict[str, Any]:
        written = self._written or now
        return self._status | {"outdated": written.answers.spans != now.answers.spans}

    def finish(self) -> None:
        """Wait for a run that is under way, so that no folder is left half written."""
        if self._thread is not None:
            self._thread.join()

    def _run(self, snapshot: Snapshot) -> None:
        try:
            self._status = {"phase": "done", "folder": str(self._write(snapshot).absolute())}
        except Exception as error:
            self._status = {"phase": "failed", "reason": str(error) or type(error).__name__}
            if not isinstance(error, ValueError | OSError | MemoryError):
                raise  # a fault of ours, whose traceback belongs in the terminal
