"""Read a folder of images, in natural order, as a stream."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from trg_torch.readers.limits import MAX_SOURCE_PIXELS
from trg_torch.readers.media.pictures import FrameFormat, check_source_size
from trg_torch.readers.names import listed, natural_key
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import TEXT, Layout, Recording, require_family, unlabelled
from trg_torch.readers.storage import DiskArray

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".gif", ".pgm", ".ppm"}


def read_images(folder: Path, options: ReadOptions, layout: Layout | None) -> Recording:
    require_family("pictures", layout, folder)
    entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
    entries.sort(key=lambda path: (natural_key(path.stem)[0], path.name))
    paths = [path for path in entries if path.suffix.lower() in IMAGE_SUFFIXES]
    others = [path.name for path in entries if path.suffix.lower() not in IMAGE_SUFFIXES]
    if not paths:
        raise ValueError(
            f"{folder} has no images directly in it (it has {listed(others) or 'nothing'}). "
            "Give one file, or a folder with one image per frame."
        )
    notes = [f"Skipped what is not an image: {listed(others)}."] if others else []

    first = _decode(paths[0])
    stored = FrameFormat(first.shape[1], first.shape[2], len(first) == 3)
    chosen = FrameFormat.choose(paths[0], stored, options, layout, notes)
    frames, resized = DiskArray.empty(np.float32, chosen.shape), []
    for path in paths:
        planes = _decode(path)
        if planes.shape[1:] != first.shape[1:]:
            resized.append(path.name)
        frames.append(chosen.convert(planes)[None])
    if resized:
        notes.append(f"Of another size than the first, and stretched to fit: {listed(resized)}.")
    return Recording(
        "images",
        frames.__getitem__,
        unlabelled(len(frames)),
        chosen.layout(),
        # A name that is not valid text must still be writable to the predictions.
        times=np.array([path.name.encode(errors="replace").decode() for path in paths], TEXT),
        time_name="file",
        notes=notes,
    )


def _decode(path: Path) -> np.ndarray:
    """(1 or 3, H, W) in [0, 1], upright."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our limit is lower
            with Image.open(path, formats=_formats()) as image:
                check_source_size(path, image.height, image.width)
                return _planes(ImageOps.exif_transpose(image), path)
    except Image.DecompressionBombError:
        raise ValueError(
            f"{path} is over the limit of {MAX_SOURCE_PIXELS:,} pixels. Shrink it first."
        ) from None
    except (OSError, SyntaxError) as error:
        raise ValueError(
            f"{path} is not a readable image ({error}). Replace or remove it."
        ) from None


def _formats() -> list[str]:
    """Only the decoders behind our suffixes; some of Pillow's others start outside programs."""
    known = Image.registered_extensions()
    return sorted({known[suffix] for suffix in IMAGE_SUFFIXES if suffix in known})


def _planes(image: Image.Image, path: Path) -> np.ndarray:
    if image.mode.startswith(("I", "F")):
        plane = np.asarray(image, np.float32) / (1 if image.mode == "F" else 65535)
        if not (plane.min() >= 0 and plane.max() <= 1):
            raise ValueError(f"{path} has values outside 16 bits or [0, 1]. Rescale it first.")
        return plane[None]
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return np.atleast_3d(np.asarray(image.convert(mode))).transpose(2, 0, 1) / np.float32(255)
