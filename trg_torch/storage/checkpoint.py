"""The checkpoint: `{"trg_torch": header, "state_dict": tensors}`, beside any other keys.

That is also the shape of a Lightning checkpoint, so one reader serves both.
"""

from __future__ import annotations

import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from trg_torch.storage.atomic import replacing
from trg_torch.storage.feature_modules import describe_features, rebuild_features

Model = TypeVar("Model", bound=nn.Module)

FORMAT = 3
HEADER = "trg_torch"


def header(model: Any, prefix: str = "") -> dict[str, Any]:
    """What rebuilds `model`, whose tensors are saved under `prefix`, in plain values."""
    settings = model.settings
    settings["roots"] = [[root.real, root.imag] for root in settings["roots"]]
    columns = model.column_names
    return {
        "format": FORMAT,
        "settings": settings,
        "features": None if model.features is None else describe_features(model.features),
        "columns": None if columns is None else list(columns),
        "prefix": prefix,
    }


def describe(model: Any) -> dict[str, Any]:
    return {HEADER: header(model), "state_dict": model.state_dict()}


def write(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    # Through a Python file, a full disk is an OSError and not torch's own failure.
    with replacing(path) as partial, partial.open("wb") as file:
        torch.save(content, file)


def locate(path: str | os.PathLike[str]) -> Path:
    """The file itself, or the checkpoint of a run's folder."""
    return Path(path, "model.ckpt") if os.path.isdir(path) else Path(path)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"there is no checkpoint file at {path}; give the path of one")
    foreign = f"{path} is not a trg-torch checkpoint; give a file from train.py or TRG.save"
    with path.open("rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise ValueError(foreign)
        if not _is_whole(file):
            raise ValueError(f"{path} is truncated or damaged; copy it again, or train again")
        file.seek(0)
        try:
            content = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # torch raises a wide range of errors on other files
            raise ValueError(foreign) from error
    header = content.get(HEADER) if isinstance(content, dict) else None
    if not isinstance(header, dict) or not isinstance(header.get("format"), int):
        raise ValueError(foreign)
    if header["format"] > FORMAT:
        raise ValueError(
            f"{path} has format {header['format']}, from a newer trg-torch; this one reads up to "
            f"format {FORMAT}, so upgrade it"
        )
    return content


def rebuild(
    make: Callable[..., Model],
    content: dict[str, Any],
    path: str | os.PathLike[str],
    features: nn.Module | None = None,
) -> Model:
    try:
        header = content[HEADER]
        if features is None and header["features"] is not None:
            features = _library_features(header["features"], path)
        roots = [complex(*root) for root in header["settings"]["roots"]]
        model: Any = make(**{**header["settings"], "roots": roots}, features=features)
        model.input_state.record.columns = tuple(header.get("columns") or ()) or None
        prefix, tensors = header["prefix"], content["state_dict"]
        model.load_state_dict(
            {key.removeprefix(prefix): tensors[key] for key in tensors if key.startswith(prefix)}
        )
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(
            f"{path} does not fit the model that it describes: {error}. Pass the same kind of "
            "features as in training, or use an unedited file"
        ) from error
    return model


def _library_features(saved: dict[str, Any], path: str | os.PathLike[str]) -> nn.Module:
    try:
        return rebuild_features(saved)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _is_whole(file: Any) -> bool:
    """torch.load skips the checksums, and the kernels trust the indices that it returns."""
    try:
        with zipfile.ZipFile(file) as archive:
            summed = any(member.CRC for member in archive.infolist())
            return not summed or archive.testzip() is None
    except Exception:  # a damaged directory fails in many ways
        return False
