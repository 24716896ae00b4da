"""A digest of everything that goes into a kernel's machine code.

It is taken from the loaded code and not from files, so it also holds if they change under a
running process, and an edit that no kernel can see leaves it alone.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_LIBRARIES = {"builtins", "llvmlite", "math", "numba", "numpy"}  # their versions stand for them


def fingerprint(*roots: object) -> str:
    """Of `roots` and of all functions, classes and constants that they name, in any module."""
    words = _describe(roots, set(), ())
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:20]


def _describe(value: Any, seen: set[int], names: tuple[str, ...]) -> Iterator[str]:
    """`names` are those in the code that refers to `value`: a module is followed through them."""
    if is_jitted(value):
        yield from _describe((value.targetoptions, value.py_func), seen, ())
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__):
            yield from _named_values(vars(value), names, seen)
    elif isinstance(value, FunctionType | type):
        yield f"{value.__module__}.{value.__qualname__}"
        if id(value) not in seen and not _is_library(value.__module__):
            seen.add(id(value))
            yield from _definition(value, seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames, value.co_argcount))
        yield from _describe(value.co_consts, seen, ())
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, dict):
        yield from _describe(sorted(value.items()), seen, names)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple | list):
        yield repr((len(value), getattr(value, "_fields", None)))
        for item in value:
            yield from _describe(item, seen, names)
    elif callable(value) and hasattr(value, "__wrapped__"):  # as an intrinsic does
        yield from _describe(value.__wrapped__, seen, ())
    else:
        yield repr(value)


def _definition(value: FunctionType | type, seen: set[int]) -> Iterator[str]:
    if isinstance(value, FunctionType):
        names = tuple(dict.fromkeys(_names_in(value.__code__)))
        captured = [variable.cell_contents for variable in value.__closure__ or ()]
        yield from _describe(
            (value.__code__, value.__defaults__, captured, vars(value)), seen, names
        )
        yield from _named_values(value.__globals__, names, seen)
    elif issubclass(value, tuple):
        yield repr(getattr(value, "_fields", None))
    else:
        members = getattr(value, "__members__", None)  # of an enumeration
        methods = inspect.getmembers(value, inspect.isfunction)
        yield from _describe(methods if members is None else dict(members), seen, ())


def _named_values(scope: dict[str, Any], names: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    for name in names:
        if name in scope and not name.startswith("__"):
            # Without its own name, the walk ends even where modules import each other.
            others = tuple(other for other in names if other != name)
            yield from _describe((name, scope[name]), seen, others)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
