"""A trained network as fixed features of pictures."""

import os
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from trg_torch.features import backbones
from trg_torch.features.images import to_float, to_grey, with_channels
from trg_torch.features.user_networks import load_network

_BATCH_PIXELS = 16 * 224**2

FilePath = str | os.PathLike[str]


class Encoder(nn.Module):
    """Describe pictures by a frozen network's output: (N, D), of unit length.

    Takes the same inputs as `Pixels`, grey or in colour. A torchvision classifier loses its last
    layer, and gets each picture whole, stretched and normalised as its published weights expect.
    A module of your own gets (N, channels, H, W) in [0, 1], with as many channels as its first
    convolution takes, and its output is flattened. `open_encoder` loads such a one by name; this
    constructor runs no code that a text names, so that no checkpoint can.

    Args:
        model: The name of a torchvision classifier, such as "resnet18", or a module.
        weights: A file with the network's state_dict. The head may have any number of classes.
        pretrained: Without `weights`, download torchvision's. Else the weights are random, until
            a state_dict is loaded.
        size: The side that pictures are brought to. By default that of the published weights;
            a module of your own gets them as they are.
    """

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        model: str | nn.Module,
        *,
        weights: FilePath | None = None,
        pretrained: bool = True,
        size: int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(model, str | nn.Module) or not (size is None or 1 <= size <= 4096):
            raise ValueError(
                "Encoder takes a torchvision name or a torch.nn.Module, and a size from 1 to 4096, "
                f"got {type(model).__name__} and {size}"
            )
        state_dict = None if weights is None else backbones.read_weights(weights)
        mean, std, self._interpolation = [0.0], [1.0], "bilinear"
        spare: tuple[str, ...] = ()
        self.name, self.size = model.lower() if isinstance(model, str) else None, size
        if isinstance(model, nn.Module):
            self.network = model
        else:
            recipe = backbones.published_weights(model := model.lower()).transforms()
            mean, std, self._interpolation = recipe.mean, recipe.std, recipe.interpolation.value
            self.size = size or recipe.crop_size[0]
            if state_dict is None and pretrained:
                state_dict = backbones.download(model)
            self.network, spare = backbones.build_headless(model, self.size)
        if state_dict is not None:
            what = f"{weights or 'the download'} does not fit {self.name or 'the encoder'}"
            backbones.load_weights(self.network, state_dict, spare, what)
        self.register_buffer("mean", torch.tensor(mean)[:, None, None])
        self.register_buffer("std", torch.tensor(std)[:, None, None])
        self.network.eval()

    def settings(self) -> dict[str, Any]:
        """The keyword arguments that rebuild this module, which the state_dict then fills.

        A module of your own stands in them as itself, so a checkpoint asks for it again.
        """
        return {"model": self.name or self.network, "pretrained": False, "size": self.size}

    def extra_repr(self) -> str:
        return f"{self.name or 'own network'}, size={self.size}"

    def train(self, mode: bool = True) -> Self:
        """The network stays in eval mode, so that a vector does not depend on its batch."""
        self.training = mode
        return self

    @torch.no_grad()
    def forward(self, images: Tensor) -> Tensor:
        images = with_channels(images)
        if not len(images):
            return self(images.new_zeros(1, *images.shape[1:]))[:0]
        pixels = self.size**2 if self.size else images.shape[2] * images.shape[3]
        batches = images.split(min(256, max(1, _BATCH_PIXELS // pixels)))
        return torch.cat([self._encode(self._prepare(batch)) for batch in batches])

    def _prepare(self, images: Tensor) -> Tensor:
        images = to_float(images)
        kernel = next((p for p in self.network.parameters() if p.ndim == 4), None)
        channels = 3 if self.name else images.shape[1] if kernel is None else kernel.shape[1]
        images = to_grey(images) if channels == 1 else images
        if self.size is not None and images.shape[2:] != (self.size, self.size):
            sides = (self.size, self.size)
            images = F.interpolate(images, sides, mode=self._interpolation, antialias=True)
            images = images.clamp(0, 1)
        images = images.expand(-1, 3, -1, -1) if channels == 3 else images
        weight = next((p for p in self.network.parameters() if p.is_floating_point()), self.mean)
        return ((images - self.mean) / self.std).to(weight.dtype).contiguous()

    def _encode(self, images: Tensor) -> Tensor:
        try:
            output = self.network(images)
        except torch.OutOfMemoryError:
            raise
        except (RuntimeError, AssertionError) as error:
            cause = (str(error).strip() or type(error).__name__).splitlines()[-1][:200]
            raise ValueError(
                f"the encoder fails on pictures of shape {tuple(images.shape)} ({cause}). Give it "
                "the --frame-size and --colour that it was made for."
            ) from error
        if not isinstance(output, Tensor) or output.shape[:1] != images.shape[:1]:
            got = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise ValueError(
                f"the encoder must return one tensor with a row for each of {len(images)} "
                f"pictures, got {got}"
            )
        return F.normalize(output.reshape(len(images), -1).float(), dim=1, eps=1e-30)


def trained_size(source: str) -> int | None:
    """The side of the pictures that a torchvision classifier learnt from; None for others."""
    if not source.isidentifier():
        return None
    return backbones.published_weights(source.lower()).transforms().crop_size[0]


def open_encoder(source: str, *, weights: FilePath | None = None) -> Encoder:
    """The encoder that a user names. Never pass it a text from a checkpoint: it may run code.

    Args:
        source: A torchvision classifier's name, a TorchScript or torch.export file,
            `package.module:callable` or `file.py:callable`. The callable is a module, returns
            one when called without arguments, or is a function of a batch of pictures.
        weights: A file with the network's state_dict.
    """
    return Encoder(source if source.isidentifier() else load_network(source), weights=weights)
