"""The processes of one command: a single one, those of --devices, or those of torchrun."""

from __future__ import annotations

import itertools
import os
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Self, TypeVar

from trg_torch.commands.startup import importing, start_python, usable_cores
from trg_torch.commands.terminal.console import INTERRUPTED, is_mistake

if TYPE_CHECKING:
    import torch

Value = TypeVar("Value")

_STORE_VARIABLE = "TRG_TORCH_STORE"  # the file at which the processes of --devices meet
_TORCHRUN_VARIABLES = {"RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT"}
# Reading a large file may keep one rank long. A rank that dies is noticed at once all the same.
_TIMEOUT = timedelta(hours=12)
_groups_started = itertools.count()


class Ranks:
    """Use it as a context manager, inside `plain_messages`. Only rank 0 prints.

    Every rank must make the same calls of `together`, `gather`, `broadcast` and `choose_device`, in
    the same order. They need no shared file system, and for one process they import nothing.

    Attributes:
        rank: This process's number, from 0.
        size: The number of processes on all machines.
        local_rank: Its number on this machine.
        local_size: The number of processes on this machine.
        under_torchrun: Whether another program started several.
    """

    def __init__(self) -> None:
        self.rank, self.size, self.local_rank, self.local_size = 0, 1, 0, 1
        self.under_torchrun = False
        self._store: Any = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        variables = os.environ
        ours = _STORE_VARIABLE in variables
        if not (ours or variables.keys() >= _TORCHRUN_VARIABLES) or variables["WORLD_SIZE"] == "1":
            return self
        self.rank, self.size = int(variables["RANK"]), int(variables["WORLD_SIZE"])
        self.local_rank = int(variables.get("LOCAL_RANK", 0))
        self.local_size = int(variables.get("LOCAL_WORLD_SIZE", self.local_rank + 1))
        self.under_torchrun = not ours
        dist = _distributed()
        try:
            if ours:
                store = dist.FileStore(variables[_STORE_VARIABLE], self.size)
                store.set(f"started {self.rank}", "")
            else:
                store, *_ = next(dist.rendezvous("env://"))
            self._join(store)
        except RuntimeError as error:
            raise OSError(
                f"rank {self.rank} could not reach the others ({_first_line(error)}). Check "
                "torchrun's address and port, and name the network as GLOO_SOCKET_IFNAME."
            ) from error
        if self.rank:
            nowhere = self._cleanup.enter_context(open(os.devnull, "w", encoding="utf-8"))
            self._cleanup.enter_context(redirect_stdout(nowhere))
            self._cleanup.enter_context(warnings.catch_warnings(action="ignore"))
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._cleanup:
            if self.rank and isinstance(error, _Reported):
                # Were this rank to fail first, torchrun would kill rank 0 before it has spoken.
                with suppress(RuntimeError):
                    _distributed().monitored_barrier(timeout=timedelta(seconds=10))
                raise SystemExit(1)
        if self.rank and isinstance(error, KeyboardInterrupt):
            raise SystemExit(INTERRUPTED)
        if self.size > 1 and is_lost_contact(error):
            if self.rank and not self.under_torchrun:  # rank 0 is on this terminal, or was killed
                raise SystemExit(1)
            raise OSError(
                f"rank {self.rank} lost contact with another rank ({_first_line(error)}). "
                "See that rank's output; training goes on with --resume."
            ) from error

    def start(
        self, devices: int, accelerator: str, command: str, argv: Sequence[str] | None
    ) -> None:
        """Make this lone process rank 0 of `devices`. The others run `main` of module `command`."""
        if self.under_torchrun or self.size > 1 or devices == 1:
            return
        if accelerator != "cpu":
            with importing():
                from trg_torch.commands.devices import device_type

            device_type(accelerator, devices)  # too few GPUs must not cost a process each
        path = os.path.join(self._cleanup.enter_context(tempfile.TemporaryDirectory()), "store")
        threads = os.environ.get("OMP_NUM_THREADS") or str(max(1, usable_cores() // devices))
        variables = {**os.environ, _STORE_VARIABLE: path, "OMP_NUM_THREADS": threads}
        variables |= dict.fromkeys(("WORLD_SIZE", "LOCAL_WORLD_SIZE"), str(devices))
        others = []
        for rank in range(1, devices):
            process = start_python(
                f"from {command} import main; main()",
                sys.argv[1:] if argv is None else argv,
                env=variables | dict.fromkeys(("RANK", "LOCAL_RANK"), str(rank)),
            )
            self._cleanup.callback(_end, process)
            others.append(process)
        store = _distributed().FileStore(path, devices)
        while not store.check([f"started {rank}" for rank in range(1, devices)]):
            if any(process.poll() is not None for process in others):
                raise OSError("a process of --devices ended as it started. See its output above.")
            time.sleep(0.02)
        self.size = self.local_size = devices
        self._join(store)

        import torch

        if "OMP_NUM_THREADS" not in os.environ:
            self._cleanup.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(int(threads))

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block fails on any rank, it fails on all, and rank 0 says why.

        The block must not exchange anything itself.
        """
        failure = None
        try:
            yield
        except Exception as error:
            if self.size == 1:
                raise
            failure = error
        where = f"rank {self.rank} on {socket.gethostname()}"
        messages = self.gather(failure and f"{where}: {str(failure) or type(failure).__name__}")
        if failure is not None and (self.rank == 0 or not is_mistake(failure)):
            raise failure
        if any(messages):
            raise _Reported(next(filter(None, messages)))

    def gather(self, value: Value) -> list[Value]:
        """Every rank's `value`, in rank order, on every rank."""
        values = [value] * self.size
        if self.size > 1:
            _distributed().all_gather_object(values, value)
        return values

    def broadcast(self, value: Value) -> Value:
        """Rank 0's `value`."""
        box = [value]
        if self.size > 1:
            _distributed().broadcast_object_list(box, 0)
        return box[0]

    def choose_device(self, accelerator: str) -> torch.device:
        """The CPU, or this rank's own GPU. With "auto", GPUs are used if all machines have them."""
        import torch

        from trg_torch.commands.devices import device_type, mention_idle_gpu

        with self.together():
            kind = device_type(accelerator, self.local_size)
        mention_idle_gpu(accelerator)
        if "cpu" in self.gather(kind):
            return torch.device("cpu")
        device = torch.device("cuda", self.local_rank)
        torch.cuda.set_device(device)
        if self.size > 1 and all(self.gather(_distributed().is_nccl_available())):
            _distributed().destroy_process_group()
            self._start_group("cpu:gloo,cuda:nccl")
        return device

    def _join(self, store: Any) -> None:
        self._store = store
        self._start_group("gloo")
        self._cleanup.callback(self._leave)

    def _start_group(self, backend: str) -> None:
        dist = _distributed()
        prefix = backend
        if self.under_torchrun:  # whose store outlives a group, and even the process
            prefix = f"{os.environ.get('TORCHELASTIC_RESTART_COUNT')}/{next(_groups_started)}"
        store = dist.PrefixStore(f"trg-torch/{prefix}", self._store)
        dist.init_process_group(
            backend, store=store, rank=self.rank, world_size=self.size, timeout=_TIMEOUT
        )

    def _leave(self) -> None:
        if _distributed().is_initialized():
            _distributed().destroy_process_group()
        self._store = None


class _Reported(ValueError):
    """A mistake that every rank knows of."""


def is_lost_contact(error: BaseException | None) -> bool:
    if not isinstance(error, RuntimeError):
        return False
    return isinstance(error, _distributed().DistError) or "gloo" in str(error).lower()


def _distributed() -> Any:
    with importing():
        import torch.distributed

    return torch.distributed


def _end(process: subprocess.Popen[bytes]) -> None:
    """Once rank 0 is done, the others hold nothing of use."""
    process.kill()
    process.wait()


def _first_line(error: BaseException | None) -> str:
    return str(error).partition("\n")[0].split("] ", 1)[-1].partition(". ")[0]
