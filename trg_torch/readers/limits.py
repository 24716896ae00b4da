"""The sizes past which a file is refused."""

from trg_torch.checks.limits import MAX_FRAME_VALUES

MAX_SOURCE_PIXELS = 80_000_000
MAX_LINE_CHARACTERS = 16_000_000

# Values held in memory at a time while a file is checked.
BLOCK_VALUES = 500_000


def check_width(width: int, source: object, mend: str) -> None:
    if width > MAX_FRAME_VALUES:
        raise ValueError(
            f"{source}: a frame has {width:,} values and the limit is {MAX_FRAME_VALUES:,}; {mend}."
        )
