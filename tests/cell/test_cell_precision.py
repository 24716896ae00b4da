"""float32 arithmetic, and devices that lack float64."""

import copy

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from trg_torch.cell import LinearDynamics, LinearDynamicsCell, cpu
from trg_torch.features.windows import Windows
from trg_torch.kernels import devices

SLOW = (-1e-8, -0.6, -0.65, -0.75), 1.0, 10.0
# Dynamics, and the bound that docs/cell.md gives for them.
BOUNDS = {
    "default": (((-0.1, -6, -6.5, -7.4), 12.0, 0.01), 5e-6),
    "slow": (SLOW, 5e-6),
    "short step": (((-1, -2, -3, -4), 0.01, 1.0), 5e-6),
    "ringing": (((-0.001 + 1j, -0.001 - 1j), 1.0, -1000.0), 5e-5),
}


@pytest.mark.parametrize(("settings", "bound"), BOUNDS.values(), ids=BOUNDS)
@pytest.mark.parametrize("channels", [1, 16])
def test_float32_keeps_its_bound_over_100000_steps(settings, bound, channels):
    torch.manual_seed(1)
    steps = 100_000
    x = 0.5 + torch.randn(steps, channels)
    exact, rounded = (LinearDynamicsCell(*settings, compute_dtype=d) for d in (None, torch.float32))
    for call, options in [
        ("scan", {}),
        ("track", {}),
        ("track", {"mask": torch.rand(steps) < 0.5, "b": 1 + torch.rand(steps)}),
        ("track", {"mask": torch.arange(steps) < 100}),
    ]:
        expected = getattr(exact, call)(x.double(), **options)[0]
        error = (getattr(rounded, call)(x, **options)[0] - expected).abs().max()
        assert 0 < error < bound * expected.abs().max()


@pytest.mark.parametrize("channels", [1, 16])
def test_chunks_in_float64_hold_a_slow_root_over_100000_steps(channels, monkeypatch):
    torch.manual_seed(0)
    cell, x = LinearDynamicsCell(*SLOW), torch.randn(100_000, channels).double()
    mask = torch.rand(100_000) < 0.01
    expected = cell.scan(x)[0], cell.track(x, mask=mask)[0]
    monkeypatch.setattr(cpu, "can_run", lambda *tensors: False)
    for actual, wanted in zip(
        (cell.scan(x)[0], cell.track(x, mask=mask)[0]), expected, strict=True
    ):
        assert (actual - wanted).abs().max() < 1e-10 * wanted.abs().max()


def every_call(cell, x):
    steps = torch.arange(x.shape[1], device=x.device)
    mask, b, lengths = steps % 3 > 0, 1 + steps / 9, steps[-2:]
    state = cell(x[:, 0], b=b[0])
    return (
        cell.predict(state),
        *cell.scan(x, state, b=b),
        *cell.track(x, state, lengths=lengths),
        *cell.track(x, state, mask=mask, b=b, lengths=lengths),
    )


@pytest.mark.parametrize("channels", [None, 16])
def test_autocast_does_not_round_float32(channels):
    cell, x = (
        LinearDynamicsCell(channels=channels, compute_dtype=torch.float32),
        torch.randn(2, 40, 16),
    )
    with torch.autocast("cpu", torch.bfloat16):
        under_autocast = every_call(cell, x)
    assert_close(under_autocast, every_call(cell, x), rtol=0, atol=0)


@pytest.mark.parametrize("learnable", [False, True])
@pytest.mark.parametrize("channels", [None, 16])
def test_no_call_reads_a_value_from_the_device(learnable, channels):
    # A meta tensor has no values, so any read raises.
    cell = LinearDynamicsCell(learnable=learnable, channels=channels).to("meta")
    x = torch.empty(2, 33, 16, device="meta", requires_grad=True)
    sum(output.sum() for output in every_call(cell, x)).backward()
    assert x.grad.shape == x.shape


@pytest.mark.cuda
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("channels", [None, 16])
def test_lengths_channels_and_float32_on_cuda(dtype, channels):
    cell, x = LinearDynamicsCell(channels=channels), torch.randn(2, 70, 16)
    expected = every_call(cell, x)
    cell.compute_dtype = dtype
    assert_close(every_call(cell.cuda(), x.cuda()), expected, check_device=False)


class Held(torch.Tensor):
    """Values that pass for being on another device."""

    @staticmethod
    def __new__(cls, inner):
        layout = {"strides": inner.stride(), "storage_offset": inner.storage_offset()}
        outer = cls._make_wrapper_subclass(
            cls, inner.shape, dtype=inner.dtype, device="meta", **layout
        )
        outer.inner = inner
        return outer

    @classmethod
    def __torch_dispatch__(cls, operator, types, args, kwargs):
        raise RuntimeError("used outside WithoutFloat64")


class WithoutFloat64(TorchDispatchMode):
    """Makes "meta" a device that computes and, like MPS, refuses float64 and mixed devices."""

    uploads = downloads = 0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        came = any(isinstance(tensor, Held) for tensor in tensors)
        stays = came if kwargs.get("device") is None else kwargs["device"].type == "meta"
        if came and any(tensor.dim() and not isinstance(tensor, Held) for tensor in tensors):
            raise RuntimeError(f"{operator} mixes devices")
        self.uploads += bool(tensors) and stays and not came
        self.downloads += came and (not stays or "scalar_dense" in str(operator))
        if kwargs.get("device") is not None:
            kwargs["device"] = torch.device("cpu")
        args, kwargs = tree_map_only(Held, lambda held: held.inner, (args, kwargs))
        result = operator(*args, **kwargs)
        dtypes = {getattr(leaf, "dtype", None) for leaf in tree_leaves((tensors, result))}
        if (came or stays) and torch.float64 in dtypes:
            raise TypeError(f"{operator} needs float64")
        return tree_map_only(torch.Tensor, Held, result) if stays else result


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(devices, "has_float64", lambda device: device.type != "meta")
    with WithoutFloat64() as mode:
        yield mode


def assert_trains_as_on_the_cpu(device, learnable, channels):
    torch.manual_seed(0)
    cell, x = LinearDynamicsCell(learnable=learnable, channels=channels), torch.randn(2, 35, 16)
    moved = torch.nn.Sequential(copy.deepcopy(cell)).to(device, torch.float32)[0]
    assert_close(moved.state_dict(), cell.state_dict(), rtol=0, atol=0)
    results = []
    for layer, leaf in ((moved, x.to(device)), (cell, x)):
        outputs = every_call(layer, leaf.requires_grad_())
        assert {output.device for output in outputs} == {leaf.device}
        loss = sum(output.square().sum() for output in outputs)
        grads = torch.autograd.grad(loss, [leaf, *layer.parameters()])
        results.append([tensor.detach().cpu() for tensor in (*outputs, *grads)])
    for actual, expected in zip(*results, strict=True):
        assert (actual - expected).abs().max() < 2e-5 * expected.abs().max()
    times = torch.tensor([1.0, 2.0])
    assert_close(moved.impulse_response(times.to(device)), cell.impulse_response(times))


@pytest.mark.parametrize(("learnable", "channels"), [(False, None), (True, None), (True, 16)])
def test_a_device_without_float64(stand_in, learnable, channels):
    assert_trains_as_on_the_cpu("meta", learnable, channels)


@pytest.mark.skipif(not torch.backends.mps.is_available(), reason="needs Apple's MPS")
@pytest.mark.parametrize(("learnable", "channels"), [(False, None), (True, None), (True, 16)])
def test_mps(learnable, channels):
    assert_trains_as_on_the_cpu("mps", learnable, channels)


def test_without_float64_a_call_uploads_once_and_reads_nothing(stand_in):
    cell, x = LinearDynamicsCell(learnable=True).to("meta"), torch.randn(2, 99, 3).to("meta")
    for call in (cell, cell.scan, cell.track, lambda x: cell.track(x, mask=x[..., 0] > 0, b=2.0)):
        stand_in.uploads = 0
        call(x)
        assert (stand_in.uploads, stand_in.downloads) == (1, 0)
    with pytest.raises(TypeError, match="needs float64"):
        x.double()
    with pytest.raises(ValueError, match="has no float64"):
        LinearDynamicsCell(compute_dtype=torch.float64).scan(x)


@pytest.mark.parametrize("layer", [False, True])
def test_without_float64_a_model_clips_its_gradients(stand_in, layer):
    torch.manual_seed(0)
    part = LinearDynamics(3, 4, bidirectional=True) if layer else LinearDynamicsCell(learnable=True)
    model, x = torch.nn.ModuleList([torch.nn.Linear(3, 3), part]), torch.randn(2, 40, 3)
    results = []
    for device in ("meta", "cpu"):
        front, part = moved = copy.deepcopy(model).to(device)
        getattr(part, "scan", part)(front(x.to(device)), lengths=[40, 7])[0].sin().sum().backward()
        torch.nn.utils.clip_grad_norm_(moved.parameters(), 0.1)
        results.append(torch.cat([value.grad.cpu().flatten() for value in moved.parameters()]))
    assert results[0].norm().item() == pytest.approx(0.1, rel=1e-3)
    assert_close(*results)


def test_windows_without_float64(stand_in):
    torch.manual_seed(0)
    x = torch.randn(90, 3) + 2
    x[20:50, 0], x[40:70, 1] = torch.nan, 2.7
    assert_close(Windows(16)(x.to("meta")).cpu(), Windows(16)(x), atol=0.05, rtol=0)


def test_only_mps_lacks_float64():
    has_float64 = {name: devices.has_float64(torch.device(name)) for name in ("cpu", "cuda", "mps")}
    assert has_float64 == {"cpu": True, "cuda": True, "mps": False}
