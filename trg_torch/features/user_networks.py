"""Load the user's own network from a saved program or from Python code. Either may run code."""

import importlib
import importlib.util
import inspect
import os
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from trg_torch.features.backbones import first_line


def load_network(source: str) -> nn.Module:
    """From a TorchScript or torch.export file, `package.module:callable` or `file.py:callable`."""
    path = Path(source).expanduser()
    where, _, name = source.rpartition(":")
    is_code = not path.is_file() and where and all(map(str.isidentifier, name.split(".")))
    if not is_code and not path.is_file():
        raise FileNotFoundError(f"--encoder {source} is not a file. Check the path.")
    try:
        network = _from_code(where, name) if is_code else _from_program(path)
    except Exception as error:  # the user's code may raise anything
        raise ValueError(f"--encoder {source} cannot be loaded ({first_line(error)}).") from error
    if not isinstance(network, nn.Module):
        raise ValueError(
            f"--encoder {source} gives no network. Give a TorchScript or torch.export file, or "
            "file.py:callable, which returns a torch.nn.Module; a state_dict goes to --weights."
        )
    return network


def _from_program(path: Path) -> nn.Module | None:
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        members = {name.rpartition("/")[2] for name in archive.namelist()}
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # that TorchScript is deprecated
        if "constants.pkl" in members:
            return torch.jit.load(file, map_location="cpu")
        return _Exported(torch.export.load(file)) if "archive_format" in members else None


def _from_code(where: str, name: str) -> object:
    path = Path(where).expanduser().resolve()
    # As when the file is run, what lies beside it can be imported.
    sys.path.insert(0, folder := str(path.parent) if where.endswith(".py") else os.getcwd())
    try:
        target: Any = _run_file(path) if where.endswith(".py") else importlib.import_module(where)
        for attribute in name.split("."):
            target = getattr(target, attribute)
        if isinstance(target, nn.Module):
            return target
        parameters = inspect.signature(target).parameters.values()
        needs_input = any(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters)
        return _Function(target) if needs_input and inspect.isfunction(target) else target()
    finally:
        sys.path.remove(folder)


def _run_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"user_encoder_{path.stem}", path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class _Function(nn.Module):
    def __init__(self, function: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.function = function

    def forward(self, images: Tensor) -> Tensor:
        return self.function(images)


class _Exported(nn.Module):
    """Gives an exported program the batch size and the picture size that it was fixed to."""

    def __init__(self, program: Any) -> None:
        super().__init__()
        self.program = program.module()
        (name,) = program.graph_signature.user_inputs
        shape = next(node for node in program.graph.nodes if node.name == name).meta["val"].shape
        self._batch, _, *self._sides = (n if isinstance(n, int) else None for n in shape)

    def train(self, mode: bool = True) -> Self:
        return self  # the mode was fixed by the export, and the program refuses to change it

    def forward(self, images: Tensor) -> Tensor:
        sides = [fixed or side for fixed, side in zip(self._sides, images.shape[2:], strict=True)]
        if sides != list(images.shape[2:]):
            images = F.interpolate(images, sides, mode="bilinear", antialias=True)
        size, outputs = self._batch or max(2, len(images)), []
        for batch in images.split(size):
            filled = torch.cat([batch, batch[:1].expand(size - len(batch), -1, -1, -1)])
            outputs.append(self.program(filled)[: len(batch)])
        return torch.cat(outputs)
