"""Fixed features of images: raw pixels, and pooled gradient orientations."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

_REGIONS = 6  # pooling regions along each side
_PLANES = 8
_CANVAS = 28  # side of a normalised shape
_LARGEST_SIDE = 56  # larger images are averaged down to this, since 6×6 regions hold no more detail
_BLOCK_PIXELS = 100_000  # pixels handled at once, few enough to stay in the cache
_REACH = 1.9  # standard deviations of ink from the centre of the canvas to its edge
_POOL_WIDTH = 0.5  # σ of the pooling, in regions
_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601


class Pixels(nn.Module):
    """Flatten images to float32 rows (N, channels · H · W), with uint8 scaled to [0, 1].

    Takes (N, H, W), (N, 1, H, W), (N, 3, H, W) or square grey images as rows (N, H · W).

    >>> Pixels()(torch.full((5, 28, 28), 255, dtype=torch.uint8)).mean()
    tensor(1.)
    """

    def forward(self, images: Tensor) -> Tensor:
        return to_float(with_channels(images)).flatten(1)

    def settings(self) -> dict[str, Any]:
        """Return the keyword arguments that rebuild this module."""
        return {}


class Gradients(nn.Module):
    """Describe images by where their edges lie and which way they face: (N, 288), of unit length.

    The Sobel gradient is split over 8 directions, each is pooled by Gaussians on a 6×6 grid, and
    the square root is taken. Takes the same inputs as `Pixels`, at any size; colour becomes grey,
    and an image without edges gives zeros. Nothing is learned, and no gradient flows to the input.

    Sums are taken over whole numbers in float64, where their order cannot matter. So an image gives
    the same bits in a batch of any size, and neither autocast nor TF32 reaches them.

    Args:
        normalize: First centre, deskew and scale each image by the moments of its brightness.
            This suits one bright shape on black; switch it off for natural images.

    >>> Gradients()(torch.rand(5, 3, 48, 64)).shape
    torch.Size([5, 288])
    """

    def __init__(self, *, normalize: bool = True) -> None:
        super().__init__()
        self.normalize = normalize

    @torch.no_grad()
    def forward(self, images: Tensor) -> Tensor:
        images = with_channels(images)
        features = images.new_empty(len(images), _PLANES * _REGIONS**2, dtype=torch.float32)
        block = max(1, _BLOCK_PIXELS // max(images.shape[2] * images.shape[3], _CANVAS**2))
        for start in range(0, len(images), block):
            grey = small_grey(to_float(images[start : start + block]))
            grey = grey / grey.abs().amax((1, 2), keepdim=True).clamp_min(1e-30)
            if self.normalize:
                grey = _normalize_shape(grey)
            pooled = _pool(orientation_planes(grey))
            # The roots of shares that sum to 1 have unit length.
            features[start : start + block] = (pooled / pooled.sum(1, True).clamp_min(1)).sqrt()
        return features

    def settings(self) -> dict[str, Any]:
        """Return the keyword arguments that rebuild this module."""
        return {"normalize": self.normalize}

    def extra_repr(self) -> str:
        return f"normalize={self.normalize}"


def with_channels(images: Tensor) -> Tensor:
    """Check the images and view them as (N, 1 or 3, H, W)."""
    if not isinstance(images, Tensor):
        images = torch.as_tensor(images, device="cpu")
    if not (images.is_floating_point() or images.dtype in (torch.uint8, torch.bool)):
        raise ValueError(f"images must be uint8 or floats in [0, 1], got {images.dtype}")
    shape = tuple(images.shape)
    if len(shape) == 2 and (side := math.isqrt(shape[1])) ** 2 == shape[1]:
        images = images.reshape(shape[0], 1, side, side)
    elif len(shape) == 3:
        images = images[:, None]
    if images.ndim != 4 or images.shape[1] not in (1, 3) or 0 in shape[1:]:
        raise ValueError(
            "images must have shape (N, H, W), (N, 1, H, W), (N, 3, H, W) or, if square, "
            f"(N, H·W), got {shape}"
        )
    return images


def to_float(images: Tensor) -> Tensor:
    return images.float() / 255 if images.dtype == torch.uint8 else images.float()


def to_grey(images: Tensor) -> Tensor:
    """(N, 1 or 3, H, W) -> (N, 1, H, W)."""
    if images.shape[1] == 1:
        return images
    red, green, blue = images.split(1, dim=1)
    return _LUMA[0] * red + _LUMA[1] * green + _LUMA[2] * blue


def small_grey(images: Tensor) -> Tensor:
    """(N, 1 or 3, H, W) -> (N, h, w), with no side over 56."""
    images = to_grey(images)
    if (longest := max(images.shape[2:])) > _LARGEST_SIDE:
        height, width = (math.ceil(side * _LARGEST_SIDE / longest) for side in images.shape[2:])
        images = F.adaptive_avg_pool2d(images.contiguous(), (height, width))
    return images[:, 0]


def _normalize_shape(grey: Tensor) -> Tensor:
    """Redraw each shape (N, H, W) on the canvas: centred, upright and of standard size."""
    _, height, width = grey.shape
    # Twice the distance from the image's centre is a whole number.
    ys, xs = (
        torch.arange(1 - side, side, 2, dtype=torch.float64, device=grey.device)
        for side in (height, width)
    )
    y, x = (axis.flatten() for axis in torch.meshgrid(ys, xs, indexing="ij"))
    powers = torch.stack([torch.ones_like(x), x, y, x * x, x * y, y * y], dim=1)
    moments = (grey.clamp_min(0) * 2**20).round().flatten(1).double() @ powers
    mean_x, mean_y, xx, xy, yy = (moments[:, 1:] / moments[:, :1].clamp_min(1)).T
    # A pixel's own variance keeps dots and lines from having no extent.
    var_x, var_y = xx - mean_x * mean_x + 1 / 3, yy - mean_y * mean_y + 1 / 3
    covariance = xy - mean_x * mean_y
    slant = (covariance / var_y).clamp(-1, 1)
    std_x = (var_x - slant * (2 * covariance - slant * var_y)).sqrt()
    std_y = var_y.sqrt()
    longer = torch.maximum(std_x, std_y)
    # A thin shape keeps the fourth root of its aspect ratio, so that a 1 does not become a block.
    reach_x, reach_y = (_REACH * std * (longer / std).sqrt().sqrt() for std in (std_x, std_y))

    terms = [reach_x / width, slant * reach_y / width, mean_x / width]
    terms += [reach_y / height, mean_y / height]
    scale_x, shear, centre_x, scale_y, centre_y = torch.stack(terms).float()[:, :, None, None]
    canvas = (
        torch.arange(1 - _CANVAS, _CANVAS, 2, dtype=torch.float32, device=grey.device) / _CANVAS
    )
    source_x = scale_x * canvas + (shear * canvas[:, None] + centre_x)
    source_y = (scale_y * canvas[:, None] + centre_y).expand_as(source_x)
    grid = torch.stack([source_x, source_y], dim=-1)
    return F.grid_sample(grey[:, None], grid, align_corners=False)[:, 0]


def orientation_planes(grey: Tensor) -> Tensor:
    """Split the Sobel gradient of (N, H, W) into whole numbers (8, N, H, W), axes then diagonals.

    A gradient is a sum of the axis and the diagonal next to it, which needs no angle.
    """
    padded = F.pad((grey * 2**16).round(), (1, 1, 1, 1), mode="replicate")
    across, down = padded[:, :, 2:] - padded[:, :, :-2], padded[:, 2:] - padded[:, :-2]
    right = across[:, :-2] + 2 * across[:, 1:-1] + across[:, 2:]
    below = down[:, :, :-2] + 2 * down[:, :, 1:-1] + down[:, :, 2:]
    left, above, horizontal, vertical = -right, -below, right.abs(), below.abs()
    axes = [right - vertical, below - horizontal, left - vertical, above - horizontal]
    diagonals = [torch.minimum(x, y) for x in (right, left) for y in (below, above)]
    return torch.stack(axes + diagonals).clamp_min_(0)


def _pool(planes: Tensor) -> Tensor:
    """(8, N, H, W) -> (N, 288) in float64."""
    rows, columns = (_pooling_weights(side, planes.device) for side in planes.shape[2:])
    pooled = (planes.double() @ columns).mT @ rows
    pooled[_PLANES // 2 :] *= math.sqrt(2)  # the length of a diagonal step
    return pooled.permute(1, 0, 3, 2).flatten(1)


def _pooling_weights(side: int, device: torch.device) -> Tensor:
    """Return the whole-numbered Gaussian weight (side, 6) of each pixel in each region."""
    pixels, regions = (
        (torch.arange(count, dtype=torch.float64, device=device) + 0.5) * (_REGIONS / count)
        for count in (side, _REGIONS)
    )
    return (2**10 * torch.exp(-0.5 * ((pixels[:, None] - regions) / _POOL_WIDTH) ** 2)).round()
