"""torchvision's classifiers without their heads, and weights from a file."""

import difflib
import os
import re
from collections import OrderedDict
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any

import torch
from torch import Tensor, nn

_IMAGENET_CLASSES = 1000
_AUXILIARY_HEADS = ("aux1.", "aux2.", "AuxLogits.")


def published_weights(name: str) -> Any:
    """torchvision's record of a classifier's best weights; nothing is downloaded."""
    from torchvision import models

    names = models.list_models(module=models)
    if name not in names:
        close = difflib.get_close_matches(name, names) or ["resnet18", "mobilenet_v3_small"]
        raise ValueError(
            f"torchvision has no classifier {name!r}. Try {' or '.join(close)}, or give your own "
            "as a TorchScript or torch.export file, or as file.py:callable."
        )
    return models.get_model_weights(name).DEFAULT


def build_headless(name: str, size: int) -> tuple[nn.Module, tuple[str, ...]]:
    """The network with untrained weights, and how the names of its heads' weights begin."""
    from torchvision import models

    # What torchvision sets by itself when it is asked for its weights.
    arguments: dict[str, Any] = {"image_size": size} if name.startswith("vit_") else {}
    if name in ("googlenet", "inception_v3"):
        arguments = {"transform_input": True, "aux_logits": False, "init_weights": False}
    with torch.random.fork_rng(devices=[]):
        network = models.get_model(name, weights=None, **arguments)
    # The head is the last layer with an output for each class.
    head = [
        path
        for path, layer in network.named_modules()
        if isinstance(layer, nn.Linear | nn.Conv2d) and len(layer.weight) == _IMAGENET_CLASSES
    ][-1]
    parent, _, child = head.rpartition(".")
    setattr(network.get_submodule(parent), child, nn.Identity())
    if isinstance(network, models.MNASNet):  # it refuses a state_dict that is a plain dict
        network = nn.Sequential(OrderedDict(layers=network.layers, pool=nn.AdaptiveAvgPool2d(1)))
    return network, (head.partition(".")[0] + ".", *_AUXILIARY_HEADS)


def download(name: str) -> Mapping[str, Tensor]:
    weights = published_weights(name)
    try:
        return weights.get_state_dict(progress=True, check_hash=True, weights_only=True)
    except (OSError, RuntimeError, HTTPException) as error:
        raise ValueError(
            f"the weights of {name} could not be downloaded ({first_line(error)}). Fetch "
            f"{weights.url} on another machine, and give the file as --weights."
        ) from None


def read_weights(path: str | os.PathLike[str]) -> Mapping[str, Tensor]:
    """A state_dict, bare or inside a training checkpoint. Nothing in the file is run."""
    if not os.path.isfile(path := os.path.expanduser(path)):
        raise FileNotFoundError(f"--weights {path} is not a file. Check the path.")
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
    except Exception:  # the unpickler meets a foreign file with almost any error
        saved = None
    for key in ("state_dict", "model_state_dict", "model"):
        if isinstance(saved, Mapping) and isinstance(saved.get(key), Mapping):
            saved = saved[key]
    if not isinstance(saved, Mapping) or not all(
        isinstance(key, str) and isinstance(value, Tensor) for key, value in saved.items()
    ):
        raise ValueError(
            f"--weights {path} is not a state_dict. Save one: torch.save(model.state_dict(), path)."
        )
    return saved


def load_weights(
    network: nn.Module, weights: Mapping[str, Tensor], spare: tuple[str, ...], what: str
) -> None:
    """Load every weight. Those whose names begin like `spare` may be left over."""
    # DataParallel, torch.compile and Lightning each put a name in front.
    first = next(iter(network.state_dict()), "")
    ends = (key.removesuffix(first) for key in weights if f".{key}".endswith(f".{first}"))
    prefix = min(ends, key=len, default="")
    renamed = {
        # The published DenseNets have norm.1 for norm1.
        re.sub(r"(denselayer\d+\.[a-z]+)\.([12])\.", r"\1\2.", key.removeprefix(prefix)): value
        for key, value in weights.items()
        if key.startswith(prefix)
    }
    try:
        missing, extra = network.load_state_dict(renamed, strict=False)
    except RuntimeError as error:
        fault = str(error).splitlines()[:2][-1].strip().partition(":")[0]
    else:
        extra = [key for key in extra if not key.startswith(spare)]
        if not missing and not extra:
            return
        fault = f"{missing[0]} is missing" if missing else f"{extra[0]} has no place"
    raise ValueError(f"{what}: {fault}. Name the --encoder that the --weights were made for.")


def first_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0][:200]
