"""What the page's addresses have in common."""

import json
from collections.abc import Sized
from typing import Any

from fastapi.responses import Response


def check_frames(recording: Sized, start: int, end: int) -> None:
    if not 0 <= start < end <= len(recording):
        raise ValueError(f"Frames run from 0 to {len(recording) - 1}; got {start} to {end - 1}.")


def json_reply(content: dict[str, Any], status: int = 200) -> Response:
    # In ASCII, since a file's name need not be valid text.
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Response(text, status, media_type="application/json")
