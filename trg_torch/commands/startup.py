"""Keeping the wait short before a command's work: imports, and the compiling of kernels."""

from __future__ import annotations

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

COMPILING = "Compiling kernels for this machine. Later runs start without this wait."


@contextmanager
def importing() -> Iterator[None]:
    """Spare torch's and Lightning's million objects the cycle collector, now and at exit.

    They live as long as the process, and walking them again and again takes over a second.
    """
    modules, collecting = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
            atexit.register(gc.freeze)
        if collecting:
            gc.enable()


def start_python(code: str, words: Sequence[str] = (), **options: Any) -> subprocess.Popen[bytes]:
    """Run `code` in a new interpreter that finds this same package, installed or not."""
    home = str(Path(__file__).resolve().parents[2])
    preamble = f"import sys; {home!r} in sys.path or sys.path.insert(0, {home!r}); "
    command = [sys.executable, "-P", "-c", preamble + code, *words]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if numba has to compile."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                print(COMPILING, flush=True)

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def timing_compilation() -> Iterator[Callable[[], float]]:
    """Gives the seconds that numba has so far spent in the block, compiling or loading kernels."""
    from numba.core import event

    with event.install_listener("numba:compiler_lock", event.TimingListener()) as timer:
        yield lambda: timer.duration if timer.done else 0.0


@contextmanager
def compiling_meanwhile() -> Iterator[Callable[[], object] | None]:
    """On a first run, have another core fill the kernels' cache.

    Gives a function that waits for the kernels of a default run, or None if there is no helper.
    """
    from numba.core import event

    from trg_torch.kernels import are_cached

    if usable_cores() < 2 or are_cached() or not _cache_is_writable():
        yield None
        return
    code = f"from {__name__} import compile_kernels; compile_kernels()"
    with start_python(code, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as helper:
        try:
            with event.trigger_event("numba:compile"):  # for `announcing_compilation`
                assert helper.stdout is not None
            yield helper.stdout.readline  # which also returns if the helper fails
        finally:
            helper.kill()


def _cache_is_writable() -> bool:
    import numba

    try:
        numba.njit(cache=True)(usable_cores)  # looks for a folder, and compiles nothing
    except RuntimeError:
        return False
    return True


def compile_kernels() -> None:
    """Those of a default run, and then those of its baselines."""
    with importing():
        import torch

        from trg_torch.model import TRG, warm_up

    warm_up()
    print(flush=True)
    model, frames = TRG(2, "paper"), torch.eye(4)
    model.partial_fit(frames, torch.tensor([0, -1, -1, 1]))
    model.predict(frames)
