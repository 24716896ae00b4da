"""Have train.py write the run folder, in a process of its own."""

from __future__ import annotations

import json
import re
import subprocess
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

Start = Callable[[IO[bytes]], "subprocess.Popen[bytes]"]


class RunWriter:
    """`start` begins train.py with all its output going to the file that it is given."""

    def __init__(self, start: Start) -> None:
        self._start, self._turn = start, threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._status: dict[str, Any] = {"phase": "idle"}
        self._labels: object = None

    def begin(self, labels: object, labelled_frames: int) -> None:
        """Unless one is under way. `labels` is anything that differs once the labels do."""
        with self._turn:
            if self._status["phase"] == "running":
                return
            output = tempfile.TemporaryFile()  # noqa: SIM115 (the thread closes it)
            self._process = process = self._start(output)
            self._status, self._labels = {"phase": "running"}, labels
        waiting = (process, output, labelled_frames)
        threading.Thread(target=self._wait, args=waiting, daemon=True).start()

    def status(self, labels: object) -> dict[str, Any]:
        return self._status | {"outdated": self._labels not in (None, labels)}

    def stop(self) -> None:
        if self._process is not None and self._process.poll() is None:
            self._process.terminate()
            self._process.wait()

    def _wait(self, process: subprocess.Popen[bytes], output: IO[bytes], labelled: int) -> None:
        with output:
            code = process.wait()
            output.seek(0)
            text = output.read().decode(errors="replace").strip()
        match = re.search(r"^Results are in (.+?)\r?$", text, re.MULTILINE)
        if code or not match:
            errors = re.findall(r"^error: (.*)", text, re.MULTILINE)
            last = text.rpartition("\n")[2]
            reason = errors[-1] if errors else f"train.py ended with code {code}. {last}"
            self._status = {"phase": "failed", "reason": reason}
            return
        folder, used = Path(match[1]).absolute(), labelled
        with suppress(OSError, ValueError, KeyError):
            used = json.loads((folder / "metrics.json").read_text("utf-8"))["num_labels"]
        self._status = {"phase": "done", "folder": str(folder), "used": used, "shown": labelled}
