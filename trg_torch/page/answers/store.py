"""The answers on disk, shared with any other process that labels the same file.

The label file alone says what is labelled. A hidden file beside it keeps what a label file has no
place for: the order of the classes, what was asked already, and the steps to undo.
"""

from __future__ import annotations

import errno
import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from filelock import FileLock, Timeout

from trg_torch.page.answers.label_file import LabelFile
from trg_torch.page.answers.spans import Span, joined
from trg_torch.page.answers.steps import Answers
from trg_torch.readers.classes import class_key
from trg_torch.readers.labels.label_file import history_of
from trg_torch.readers.recording import Recording
from trg_torch.storage.atomic import replacing

_LOCK_SECONDS = 5


class Store:
    """Its `answers` always have the recording's own classes, and one spelling of each class."""

    def __init__(self, path: Path, recording: Recording) -> None:
        self.path = path = Path(os.path.realpath(path))
        self._file, self._given = LabelFile(path, recording), list(recording.class_names)
        self._history = history_of(path)
        self._lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=_LOCK_SECONDS)
        # Positions mean something else once the recordings are others.
        self._frames = [len(recording), *(f"{p.name}@{first}" for p, first in recording.parts)]
        self._seen: tuple[bytes, bytes] | None = None
        self.answers = Answers()
        self.refresh()

    def refresh(self) -> None:
        """Take in what another process, or an editor, has written."""
        content = _read(self.path), _read(self._history)
        if content != self._seen:
            spans = self._file.decode(content[0])
            self.answers = self._completed(replace(self._remembered(content[1]), spans=spans))
            self._seen = content

    def change(self, edit: Callable[[Answers], Answers]) -> None:
        """Edit the answers that are on disk now. If the label file fails, nothing has changed."""
        try:
            with self._lock:
                self.refresh()
                assert self._seen is not None
                answers, (labels, history) = self._completed(edit(self.answers)), self._seen
                relabelled = answers.spans != self.answers.spans or self._file.is_ambiguous(labels)
                if relabelled:
                    _write(self.path, labels := self._file.encode(answers.spans))
                kept = {"frames": self._frames, **asdict(replace(answers, spans=[]))}
                # An answer that is on disk stands, even if its undo cannot be written down.
                with suppress(*[OSError] * relabelled):
                    _write(self._history, text := json.dumps(kept).encode())
                    history = text
                self.answers, self._seen = answers, (labels, history)
        except Timeout:
            raise OSError(f"Not saved: another trg-label is holding {self.path}.") from None
        except OSError as error:
            raise OSError(
                f"Not saved: {self.path} cannot be written ({error.strerror or error}). "
                "Mend that, then answer again."
            ) from None

    def write_copy(self, path: Path, spans: list[Span]) -> None:
        """Another label file of the same form."""
        _write(path, self._file.encode(spans))

    def _remembered(self, history: bytes) -> Answers:
        with suppress(ValueError, LookupError, TypeError, AttributeError):  # labels lose nothing
            kept = json.loads(history)
            answers = Answers.from_json(kept)
            return answers if kept["frames"] == self._frames else Answers(classes=answers.classes)
        return Answers()

    def _completed(self, answers: Answers) -> Answers:
        used = dict.fromkeys(span.name for span in answers.spans)
        names: dict[str, str] = {}
        for name in (*answers.classes, *self._given, *used):
            names.setdefault(class_key(name), name)
        spelling = {name: names[class_key(name)] for name in used}
        spans = joined(span._replace(name=spelling[span.name]) for span in answers.spans)
        return replace(answers, spans=spans, classes=list(names.values()))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _write(path: Path, content: bytes) -> None:
    if path.exists() and not os.access(path, os.W_OK):  # a rename would not ask
        raise PermissionError(errno.EACCES, "it is read-only")
    with replacing(path) as partial:
        partial.write_bytes(content)
        with suppress(OSError):
            shutil.copymode(path, partial)
    # The rename outlasts a power cut only once its folder is synced, which Windows cannot do.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
