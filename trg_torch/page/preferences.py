"""How a person has set the page up for a recording, kept in a hidden file beside the answers."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from trg_torch.readers.recording import Recording
from trg_torch.storage.atomic import replacing


class Preferences:
    """A choice of channels belongs to a set of columns, and an offset to a video."""

    def __init__(self, label_file: Path, recording: Recording, videos: Sequence[Path]) -> None:
        self._path, self._turn = label_file.with_name(f".{label_file.name}.view"), threading.Lock()
        columns = repr(recording.layout.get("columns") or recording.read(slice(1)).size)
        self._channels_key = "channels " + hashlib.sha256(columns.encode()).hexdigest()[:16]
        self._offset_keys = [
            f"offset of {video.name} beside {path.name}"
            for video, (path, _) in zip(videos, recording.parts, strict=False)
        ]

    def describe(self) -> dict[str, Any]:
        kept = self._read()
        offsets = [kept.get(key, 0) for key in self._offset_keys]
        return {"channels": kept.get(self._channels_key), "offsets": offsets}

    def keep_channels(self, choice: dict[str, Any]) -> None:
        self._keep(self._channels_key, choice)

    def keep_offset(self, part: int, seconds: float) -> None:
        self._keep(self._offset_keys[part], seconds)

    def _keep(self, key: str, value: object) -> None:
        try:
            with self._turn, replacing(self._path) as partial:
                partial.write_text(json.dumps(self._read() | {key: value}), "ascii")
        except OSError as error:
            raise OSError(f"{self._path} cannot be written ({error.strerror}).") from None

    def _read(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):  # absent or damaged: the page has defaults
            return {}
