"""Open a sound or a video with PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trg_torch.readers.libraries import import_extra


@contextmanager
def open_container(path: Path, content: str) -> Iterator[Any]:
    """The open file. FFmpeg's errors inside the block become one line that names `content`."""
    av = import_extra("av", "video", path)
    # A playlist under a video's name must not make FFmpeg open network addresses.
    options = {"protocol_whitelist": "file"}
    try:
        with av.open(str(path.resolve()), options=options, metadata_errors="replace") as container:
            yield container
    except av.FFmpegError as error:
        raise ValueError(
            f"{path} cannot be decoded as {content} ({error.strerror}). It may be damaged or cut "
            "short; export it again."
        ) from None
