"""The decorators that turn Python loops into machine code."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, overload

from numba import njit
from numba.extending import is_jitted, register_jitable

from trg_torch.kernels.cache import KernelCache, has_private_interfaces

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = True, **options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, **options: Any) -> Any:
    """`numba.njit` with a cache that follows edits across files, and is optional.

    Args:
        allocates: False promises that the kernel makes and returns no array. It then counts no
            references, and compiles several times faster. Division by zero gives Inf or NaN.
        options: Those of `numba.njit`.
    """
    if function is None:
        return partial(kernel, allocates=allocates, **options)
    options = {"nogil": True, **({} if allocates else {"error_model": "numpy"}), **options}
    if not has_private_interfaces():
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # no folder is writable
            return njit(**options)(function)
    options |= {"no_cfunc_wrapper": True, **({} if allocates else {"_nrt": False})}
    compiled: Any = njit(**options)(function)
    if is_jitted(compiled):  # not under NUMBA_DISABLE_JIT
        cache = KernelCache(compiled, subroutine, allocates=allocates)
        vars(compiled).update(_cache=cache, disk_cache=cache)
    return compiled


def subroutine(function: Function) -> Function:
    """A step of kernels, compiled as a part of each. Called from Python, it stays Python."""
    return register_jitable(no_cfunc_wrapper=True, forceinline=True)(function)
