"""A pytest plugin that acts as one CUDA device where there is none.

    pytest -p stand_in_cuda -m cuda

A tensor "on the device" is a CPU tensor whose storage carries a mark, so views, parameters and
autograd work as ever. A `TorchFunctionMode` passes the mark on, answers `.device`, and refuses what
CUDA refuses: mixed devices, `.numpy()`, CPU generators and products of integer matrices. It rounds
as CUDA does in a division by a scalar, under TF32 and under autocast. It says nothing about speed,
and it sees neither other threads nor the inside of a backward pass.

Importing this module changes nothing. To count what would make a GPU wait:

    with stand_in_cuda.counting() as traffic:  # skips the test without the plugin
        model.partial_fit(x, y)
    assert traffic.to_device + traffic.to_host + traffic.syncs <= 3, traffic.calls
"""

from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

DEVICE = torch.device("cuda", 0)


@dataclass
class Traffic:
    """Copies each way, and the other calls that wait for the device. `calls` names them all."""

    to_device: int = 0
    to_host: int = 0
    syncs: int = 0
    operations: int = 0
    calls: Counter = field(default_factory=Counter)

    @property
    def total(self):
        return self.to_device + self.to_host + self.syncs


_counters = []
_installed = ExitStack()
active = False


@contextmanager
def counting():
    if not active:
        pytest.skip("counts on the stand-in device: pytest -p stand_in_cuda")
    _counters.append(Traffic())
    try:
        yield _counters[-1]
    finally:
        _counters.pop()


def _count(kind, name):
    for traffic in _counters:
        setattr(traffic, kind, getattr(traffic, kind) + 1)
        if kind != "operations":
            traffic.calls[f"{kind}: {name}"] += 1


def _memory(tensor):
    """The object that bears the mark."""
    while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return tensor.untyped_storage() if tensor.layout == torch.strided else tensor


def _is_marked(tensor):
    return getattr(_memory(tensor), "on_stand_in", False)


def _mark(tensor):
    _memory(tensor).on_stand_in = True
    return tensor


def _tensors(value):
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _tensors(item)


def _is_cuda(device):
    return isinstance(device, int) or torch.device(device).type == "cuda"


def _names(text):
    return frozenset(text.split())


_ANSWERS = {"device": DEVICE, "is_cuda": True, "is_cpu": False, "get_device": 0}
_SYNCS = _names(
    "item __bool__ __int__ __float__ __complex__ __index__ __format__ __contains__ is_nonzero "
    "equal allclose nonzero argwhere masked_select unique unique_consecutive bincount"
)
_PRODUCTS = _names("matmul __matmul__ __rmatmul__ mm bmm addmm addmm_ baddbmm baddbmm_ linear")
_DIVISIONS = {"div": "mul", "__truediv__": "mul", "true_divide": "mul"}
_DIVISIONS |= {"div_": "mul_", "__itruediv__": "mul_", "__idiv__": "mul_"}
_INDEXING = _names("__getitem__ __setitem__ index_put index_put_")
# These take no values from their other tensors.
_ANY_DEVICES = _names("view_as expand_as reshape_as _has_compatible_shallow_copy_type __set__")


class _StandIn(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(function, "__name__", "")
        if name == "__get__":
            name = getattr(function.__self__, "__name__", "")
        if name in ("to", "cuda", "cpu", "type_as"):
            return _move(name, *args, **kwargs)
        if name == "pin_memory":
            return args[0].clone()
        if name in ("_parse_to", "device") and not (args and isinstance(args[0], Tensor)):
            return function(*args, **kwargs)
        kwargs.pop("pin_memory", None)
        if kwargs.get("device") is not None:
            return _create(function, name, args, kwargs)
        given = list(_tensors((*args, *kwargs.values())))
        on_host = [tensor for tensor in given if not _is_marked(tensor)]
        if len(on_host) == len(given):
            return function(*args, **kwargs)
        if name in _ANSWERS:
            return _ANSWERS[name]
        if name == "numpy" and kwargs.get("force"):
            _count("to_host", name)
            return function(*args, **kwargs).copy()
        _check_devices(name, args, kwargs, on_host)
        _count_waits(name, args, kwargs)
        result = _compute(function, name, args, kwargs)
        for tensor in _tensors(result):
            _count("operations", name)
            if not any(_memory(tensor) is _memory(host_tensor) for host_tensor in on_host):
                _mark(tensor)
        return result


def _move(name, tensor, *args, copy=False, **kwargs):
    dtype, onto = None, name == "cuda"
    if args and isinstance(args[0], Tensor):
        dtype, onto = args[0].dtype, _is_marked(args[0])
    elif name == "to":
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        if device is not None and device.type == "meta":
            return tensor.to(device, dtype)
        onto = _is_marked(tensor) if device is None else _is_cuda(device)
    if crosses := onto != _is_marked(tensor):
        _count("to_device" if onto else "to_host", name)
    layout = kwargs.get("memory_format", torch.preserve_format)
    moved = tensor.to(dtype or tensor.dtype, copy=copy or crosses, memory_format=layout)
    return _mark(moved) if onto else moved


def _create(function, name, args, kwargs):
    onto = _is_cuda(kwargs["device"])
    if onto:
        _refuse_generator(kwargs)
        kwargs["device"] = "cpu"
    result = function(*args, **kwargs)
    if name in ("tensor", "as_tensor", "asarray", "new_tensor"):
        source = args[name == "new_tensor"]
        if onto != (isinstance(source, Tensor) and _is_marked(source)):
            _count("to_device" if onto else "to_host", name)
            result = result.clone() if name.startswith("as") else result
    return _mark(result) if onto else result


def _refuse_generator(kwargs):
    if kwargs.get("generator") is not None:
        raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")


def _check_devices(name, args, kwargs, on_host):
    _refuse_generator(kwargs)
    if name in ("numpy", "__array__"):
        raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
    if name == "copy_":
        if on_host:
            _count("to_device" if _is_marked(args[0]) else "to_host", name)
    elif name in _INDEXING:
        index = args[1] if isinstance(args[1], tuple) else (args[1],)
        if not _is_marked(args[0]) and any(
            part.ndim and _is_marked(part) for part in _tensors(index)
        ):
            raise RuntimeError("indices should be either on cpu or on the device of the tensor")
        for value in _tensors(args[2:]):
            if value.ndim and _is_marked(value) != _is_marked(args[0]):
                if any(isinstance(part, Tensor | list) for part in index):
                    raise RuntimeError(f"Expected all tensors to be on the same device in {name}")
                _count("to_host" if _is_marked(value) else "to_device", name)
        for part in index:
            from_host = isinstance(part, Tensor) and part.ndim and not _is_marked(part)
            if from_host or isinstance(part, list) or type(part).__name__ == "ndarray":
                _count("to_device", name)
    elif name not in _ANY_DEVICES and any(tensor.ndim for tensor in on_host):
        raise RuntimeError(
            f"Expected all tensors to be on the same device, but {name} got cuda:0 and cpu"
        )


def _count_waits(name, args, kwargs):
    if name == "tolist":
        _count("to_host", name)
    elif name == "new_tensor":
        _count("to_device", name)
    elif name in _SYNCS or (name == "where" and len(args) + len(kwargs) == 1):
        _count("syncs", name)
    elif name == "repeat_interleave" and "output_size" not in kwargs:
        if isinstance(kwargs.get("repeats", args[:2][-1]), Tensor):
            _count("syncs", name)
    elif name in _INDEXING and all(isinstance(value, Tensor) for value in args[2:]):
        # The host must learn how many a mask selects, or the number that a scalar index holds.
        for index in _tensors(args[1]):
            if _is_marked(index) and (index.dtype == torch.bool or not index.ndim):
                _count("syncs", name)


def _compute(function, name, args, kwargs):
    autocast = torch.is_autocast_enabled("cuda")
    if name in _DIVISIONS and not kwargs and isinstance(args[1], int | float) and args[1]:
        if isinstance(args[0], Tensor) and args[0].is_floating_point():
            wide = torch.promote_types(args[0].dtype, torch.float32)
            reciprocal = torch.tensor(float(args[1]), dtype=wide).reciprocal().item()
            return getattr(args[0], _DIVISIONS[name])(reciprocal)
    elif name in _PRODUCTS:
        if not (args[0].is_floating_point() or args[0].is_complex()):
            raise RuntimeError(f"\"addmm_cuda\" not implemented for '{args[0].dtype}'")
        if torch.backends.cuda.matmul.fp32_precision == "tf32" and not autocast:
            factors = (1, 2) if "add" in name else (0, 1)
            args = [
                _as_tf32(argument) if place in factors else argument
                for place, argument in enumerate(args)
            ]
    if autocast or torch.is_autocast_enabled("cpu"):
        with torch.autocast("cpu", torch.get_autocast_dtype("cuda"), enabled=autocast):
            return function(*args, **kwargs)
    return function(*args, **kwargs)


def _as_tf32(factor):
    """Cut to 10 bits of mantissa."""
    if factor.dtype != torch.float32:
        return factor
    cut = (factor.detach().view(torch.int32) & -(2**13)).view(torch.float32)
    return factor + (cut - factor.detach())


def _returning(value):
    return lambda *_, **__: value


def pytest_configure():
    global active
    patch = _installed.enter_context(pytest.MonkeyPatch.context())
    card = SimpleNamespace(name="stand-in", major=8, minor=0, total_memory=2**34)
    for name, value in {
        "is_available": True,
        "device_count": 1,
        "current_device": 0,
        "get_device_name": card.name,
        "get_device_properties": card,
        "get_device_capability": (card.major, card.minor),
        "get_arch_list": ["sm_80"],
        "mem_get_info": (card.total_memory, card.total_memory),
        "is_bf16_supported": True,
        "is_current_stream_capturing": False,
        "get_rng_state_all": [],
        **dict.fromkeys(("_lazy_init", "set_device", "empty_cache", "set_rng_state_all")),
    }.items():
        patch.setattr(torch.cuda, name, _returning(value))
    patch.setattr(torch.cuda, "synchronize", lambda *_: _count("syncs", "synchronize"))
    stream = SimpleNamespace(is_capturing=_returning(False))  # optimizers ask
    patch.setattr(torch.accelerator, "current_stream", _returning(stream))
    patch.setattr(torch._C, "_cuda_clearCublasWorkspaces", _returning(None), raising=False)
    _installed.enter_context(_StandIn())
    active = True


def pytest_unconfigure():
    global active
    _installed.close()
    active = False


def pytest_report_header():
    return "cuda: a stand-in on the CPU"
