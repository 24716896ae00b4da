"""Read a folder of images, in natural order, or one stack of them, as a stream."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from trg_torch.readers.limits import MAX_SOURCE_PIXELS
from trg_torch.readers.media.pictures import FrameFormat, Orientation, check_source_size
from trg_torch.readers.names import listed, natural_key
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import TEXT, Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray
from trg_torch.readers.suffixes import IMAGE_SUFFIXES

_SUBFILE_TYPE, _DESCRIPTION, _ORIENTATION = 254, 270, 274  # TIFF and EXIF tags
_THUMBNAIL_OR_MASK = 0b101
# Pillow's decoders meet a damaged file with any of these.
_DAMAGE = OSError, SyntaxError, EOFError, ValueError, TypeError, LookupError, struct.error


def read_images(folder: Path, options: ReadOptions, layout: Layout | None) -> Recording:
    require_family("pictures", layout, folder)
    entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
    entries.sort(key=lambda path: (natural_key(path.stem)[0], path.name))
    paths = [path for path in entries if path.suffix.lower() in IMAGE_SUFFIXES]
    others = [path.name for path in entries if path.suffix.lower() not in IMAGE_SUFFIXES]
    notes = [f"Skipped what is not an image: {listed(others)}."] if others else []
    return _read(paths, options, layout, notes)


def read_stack(path: Path, options: ReadOptions, layout: Layout | None) -> Recording:
    require_family("pictures", layout, path)
    recording = _read([path], options, layout, [])
    if len(recording) == 1:
        raise ValueError(f"{path} is a single picture. Give the folder, with one image per frame.")
    return recording


def _read(
    paths: list[Path], options: ReadOptions, layout: Layout | None, notes: list[str]
) -> Recording:
    names: list[str] = []
    resized: dict[str, None] = {}
    for path in paths:
        # A name that is not valid text must still be writable to the predictions.
        name, start = path.name.encode(errors="replace").decode(), len(names)
        for planes, aspect in _pictures(path, notes):
            if not names:
                height, width = size = planes.shape[1:]
                stored = FrameFormat(height, max(1, round(width * aspect)), len(planes) == 3)
                chosen = FrameFormat.choose(path, stored, options, layout, notes)
                frames = DiskArray.empty(np.float32, chosen.shape)
            if planes.shape[1:] != size:
                resized[name] = None
            frames.append(chosen.convert(planes)[None])
            names.append(f"{name}#{len(names) - start + 1}")
        if len(names) == start + 1:
            names[-1] = name
    if resized:
        notes.append(f"Of another size than the first, and stretched to fit: {listed(resized)}.")
    if len(names) > len(paths) > 1:
        notes.append(f"Every page is a frame: {len(names):,} in {len(paths):,} files.")
    return Recording(
        "images",
        frames.__getitem__,
        unlabelled(len(frames)),
        chosen.layout(),
        times=np.array(names, TEXT),
        time_name="file",
        notes=list(dict.fromkeys(notes)),
    )


def _pictures(path: Path, notes: list[str]) -> Iterator[tuple[np.ndarray, float]]:
    """Each frame of a file, upright, as (1 or 3, H, W) in [0, 1], and its pixels' aspect."""
    # Given a name, Pillow maps an uncompressed TIFF into memory, and garbles one that is turned.
    with path.open("rb") as file:
        with _decoding(path):
            image = Image.open(file, formats=_formats())
            count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # MPO: a preview
        group, held = _pages_per_frame(path, image, count, notes), []
        for number in range(count):
            with _decoding(path):
                page = ImageSequence.Iterator(image)[number]
                if (
                    number
                    and getattr(page, "tag_v2", {}).get(_SUBFILE_TYPE, 0) & _THUMBNAIL_OR_MASK
                ):
                    continue
            check_source_size(path, page.height, page.width)
            with _decoding(path):
                page.load()  # turns a TIFF upright and drops its tag
                orientation, planes = _orientation(page), _planes(page)
            if not (planes.min() >= 0 and planes.max() <= 1):
                raise ValueError(f"{path} has values outside 16 bits or [0, 1]. Rescale it first.")
            held.append(orientation.apply(planes))
            if len(held) == group:
                aspect = _pixel_aspect(page) ** (-1 if orientation.transposed else 1)
                yield held[0] if group == 1 else np.mean(held, axis=0), aspect
                held = []


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of odd tags, and of a size past our lower limit
            yield
    except Image.DecompressionBombError:
        raise ValueError(
            f"{path} is over the limit of {MAX_SOURCE_PIXELS:,} pixels. Shrink it first."
        ) from None
    except _DAMAGE as error:
        cause = "unknown format" if isinstance(error, Image.UnidentifiedImageError) else error
        raise ValueError(
            f"{path} is not a readable image ({cause}). Replace or remove it."
        ) from None


def _pages_per_frame(path: Path, image: Image.Image, count: int, notes: list[str]) -> int:
    """ImageJ and OME-TIFF store a page for each channel and depth of each moment."""
    description = str(getattr(image, "tag_v2", {}).get(_DESCRIPTION, ""))
    sizes = {name: int(n) for name, n in re.findall(r'\b(\w{1,9})="?(\d{1,9})', description)[::-1]}
    if description.startswith("ImageJ") and sizes.get("images", 1) > count:
        raise ValueError(
            f"{path} lists {count:,} of its {sizes['images']:,} pages, as ImageJ does past 4 GB. "
            "Save it in smaller stacks."
        )
    moments = 0
    if description.startswith("ImageJ"):
        moments = sizes.get("frames") or count // max(1, sizes.get("channels", 1))
    elif re.search(r'DimensionOrder="XY..T"', description) and sizes.get("SizeT", 1) > 1:
        moments = sizes["SizeT"]
    if not 0 < moments < count or count % moments:
        return 1
    notes.append(f"The {count // moments} channels or depths of each moment are averaged.")
    return count // moments


def _orientation(image: Image.Image) -> Orientation:
    try:
        return Orientation.from_exif(image.getexif().get(_ORIENTATION))
    except _DAMAGE:  # viewers show a picture with broken EXIF as it is stored
        return Orientation()


def _pixel_aspect(image: Image.Image) -> float:
    across, down = map(float, image.info.get("dpi") or image.info.get("aspect") or (1, 1))
    return down / across if 0 < across <= 8 * down <= 64 * across else 1.0


def _formats() -> list[str]:
    """Only the decoders behind our suffixes; some of Pillow's others start outside programs."""
    known = Image.registered_extensions()
    return sorted({known[suffix] for suffix in IMAGE_SUFFIXES if suffix in known})


def _planes(image: Image.Image) -> np.ndarray:
    if image.mode.startswith(("I", "F")):
        return np.asarray(image, np.float32)[None] / (1 if image.mode == "F" else 65535)
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return np.atleast_3d(np.asarray(image.convert(mode))).transpose(2, 0, 1) / np.float32(255)
