"""Mark an MP4 file as turned. Old releases of PyAV can read such a mark, but not write it."""

import math
import struct


def mark_as_turned(path, degrees, *, mirrored=False):
    """Have the first track shown `degrees` anticlockwise, and then mirrored left to right."""
    content = bytearray(path.read_bytes())
    header = content.index(b"tkhd", content.rindex(b"moov")) + 4
    assert content[header] == 0, "a header with 64-bit times keeps its matrix further on"
    cos, sin = (round(2**16 * wave(math.radians(degrees))) for wave in (math.cos, math.sin))
    flip = -1 if mirrored else 1
    struct.pack_into(
        ">9i", content, header + 40, flip * cos, -sin, 0, flip * sin, cos, 0, 0, 0, 2**30
    )
    path.write_bytes(content)
