"""The library's own feature modules as plain values, and back.

Such a module is of a class that is defined in `trg_torch.features` and has `settings()`. A file
can name no other code.
"""

from __future__ import annotations

import importlib
import os
import re
from typing import Any

import numpy as np
from torch import Tensor, nn

_LIBRARY_MODULE = re.compile(r"trg_torch\.features(\.[a-z]\w*)+")
_FORMAT_1_MODULE = "trg_torch.features.images"  # that format names none
_NESTED = "trg_torch.features"  # the only key of a setting that is itself a module


class _ForeignModuleError(Exception):
    pass


def describe_features(features: nn.Module) -> dict[str, Any]:
    """Its `module`, `name` and `settings`, without weights.

    The settings are None if it is not the library's own, or holds one that is not.
    """
    try:
        return _describe(features)
    except _ForeignModuleError:
        kind = type(features)
        return {"module": kind.__module__, "name": kind.__name__, "settings": None}


def rebuild_features(description: dict[str, Any]) -> nn.Module:
    """A fresh module from what `describe_features` gave."""
    module, name = description.get("module", _FORMAT_1_MODULE), description["name"]
    if description["settings"] is None:
        raise ValueError(
            f"the features ({name}) hold an encoder of your own, whose code is not saved; "
            f"pass a fresh one, as in TRG.load(path, features={name}(...))"
        )
    kind = None
    if isinstance(module, str) and _LIBRARY_MODULE.fullmatch(module):
        try:
            kind = vars(importlib.import_module(module)).get(name)
        except ModuleNotFoundError as error:
            if not _LIBRARY_MODULE.fullmatch(error.name or ""):
                raise
    if kind is None or not _is_library_class(kind):
        raise ValueError(
            f"the features {module}.{name} are not among this trg-torch's own; upgrade it, or "
            "pass a fresh module as `features`"
        )
    return kind(**_from_plain(description["settings"]))


def _is_library_class(kind: Any) -> bool:
    return (
        isinstance(kind, type)
        and issubclass(kind, nn.Module)
        and _LIBRARY_MODULE.fullmatch(kind.__module__) is not None
        and callable(getattr(kind, "settings", None))
    )


def _describe(features: Any) -> dict[str, Any]:
    kind = type(features)
    if not _is_library_class(kind):
        raise _ForeignModuleError
    settings = _to_plain(features.settings())
    return {"module": kind.__module__, "name": kind.__name__, "settings": settings}


def _to_plain(value: Any) -> Any:
    """`value` in the types that `torch.load(weights_only=True)` reads."""
    if isinstance(value, nn.Module):
        return {_NESTED: _describe(value)}
    if isinstance(value, dict):
        return {_to_plain(key): _to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_to_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Tensor):
        return value.detach().cpu()
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise _ForeignModuleError


def _from_plain(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() == {_NESTED}:
            return rebuild_features(value[_NESTED])
        return {key: _from_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_from_plain, value))
    return value
