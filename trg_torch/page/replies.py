"""What the page's addresses have in common."""

import json
import re
from collections.abc import Sized
from pathlib import Path
from typing import Any

from fastapi.responses import FileResponse, Response

_PIECE_BYTES = 2**21


def check_frames(recording: Sized, start: int, end: int) -> None:
    if not 0 <= start < end <= len(recording):
        raise ValueError(f"Frames run from 0 to {len(recording) - 1}; got {start} to {end - 1}.")


def file_reply(path: Path, media_type: str, wanted: str) -> Response:
    """A piece from the start of the `wanted` range.

    A browser asks for all the rest of a video, and holds the connection while it needs no more.
    """
    if not (asked := re.fullmatch(r"bytes=(\d{1,18})-(\d{0,18})", wanted)):
        return FileResponse(path, media_type=media_type)
    size, first = path.stat().st_size, int(asked[1])
    last = min(int(asked[2] or size), size - 1, first + _PIECE_BYTES - 1)
    if first > last:
        return Response(status_code=416, headers={"Content-Range": f"bytes */{size}"})
    with path.open("rb") as file:
        file.seek(first)
        content = file.read(last + 1 - first)
    headers = {"Accept-Ranges": "bytes", "Content-Range": f"bytes {first}-{last}/{size}"}
    return Response(content, 206, headers, media_type)


def json_reply(content: dict[str, Any], status: int = 200) -> Response:
    # In ASCII, since a file's name need not be valid text.
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Response(text, status, media_type="application/json")
