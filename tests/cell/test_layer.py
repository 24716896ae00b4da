import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from torch.nn.functional import gelu, glu, layer_norm
from torch.testing import assert_close

from trg_torch import LinearDynamics
from trg_torch.cell import cpu


def trained(bidirectional=False, **options):
    """A layer whose parameters have left their start, and its input."""
    torch.manual_seed(0)
    layer = LinearDynamics(3, 6, 2, bidirectional, **options).double()
    for parameter in layer.parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    return layer, torch.randn(3, 70, 3).double()


def oscillator(x, log_decay, log_frequency, readout, resonates):
    pole = np.exp(-np.exp(log_decay) + 1j * np.exp(log_frequency))
    kick = np.sqrt(2 - 2 * abs(pole) ** 2) if resonates else 1 / (1 / (1 - pole)).real
    weight = kick * (readout[0] - 1j * readout[1])
    return lfilter([weight], [1, -pole], x).real + (1 - resonates - (weight / (1 - pole)).real) * x


def smoother(x, log_decay):
    pole = np.exp(-np.exp(log_decay))
    return lfilter([(1 - pole) ** 2], np.poly([pole, pole]), x)


@torch.no_grad()
def by_scipy(layer, x):
    def bank(h, one_channel, *parameters):
        out = torch.empty_like(h)
        for channel, own in enumerate(zip(*(part.numpy() for part in parameters), strict=True)):
            way = -1 if channel >= layer.hidden_size else 1
            filtered = one_channel(h[..., channel].numpy()[:, ::way], *own)[:, ::way]
            out[..., channel] = torch.tensor(filtered.copy())
        return out

    h, cells = layer.entry(x), layer.cells
    resonates = torch.arange(h.shape[-1]) % 2
    for norm, mixer, *own in zip(layer.norms, layer.mixers, *cells.parameters(), strict=False):
        h = h + glu(mixer(gelu(norm(bank(h, oscillator, *own, resonates)))))
    h = layer_norm(h, h.shape[-1:], *layer.norms[-1].parameters())
    return bank(h, smoother, layer.smoothers.log_decay.data)


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("loops", [True, False])
def test_outputs_equal_scipys_filters(bidirectional, loops, monkeypatch):
    if not loops:
        monkeypatch.setattr(cpu, "can_run", lambda *tensors: False)
    layer, x = trained(bidirectional)
    assert_close(layer.requires_grad_(False)(x)[0], by_scipy(layer, x))


def test_gradients_equal_finite_differences():
    layer, x = trained(bidirectional=True)
    names, parameters = zip(*layer.named_parameters(), strict=True)

    def call(x, state, *parameters):
        named = dict(zip(names, parameters, strict=True))
        return torch.func.functional_call(layer, named, (x, state), {"lengths": [9, 4, 0]})

    leaves = [part.detach().requires_grad_() for part in (x[:, :9], layer(x)[1], *parameters)]
    assert torch.autograd.gradcheck(call, leaves, fast_mode=True)


@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-12), (torch.float32, 1e-5)])
def test_any_cutting_gives_the_same_result(dtype, error):
    layer, x = (part.to(dtype) for part in trained())
    state, parts = None, []
    for piece in x.tensor_split([0, 1, 2, 2, 35, 69], 1):
        out, state = layer(piece, state)
        parts.append(out)
    assert_close((torch.cat(parts, 1), state), layer(x), rtol=0, atol=error)


@pytest.mark.parametrize("bidirectional", [False, True])
def test_a_padded_sequence_acts_as_it_would_alone(bidirectional):
    (layer, x), lengths = trained(bidirectional), [70, 33, 0]
    start = layer(x)[1].detach()
    x[torch.arange(70) >= torch.tensor(lengths)[:, None]] = torch.nan
    out, state = layer(x, start, lengths=lengths)
    for row, length in enumerate(lengths):
        assert_close((out[row, :length], state[:, row]), layer(x[row, :length], start[:, row]))
        assert not out[row, length:].any()
    (out.sum() + state.sum()).backward()
    assert all(part.grad.isfinite().all() and part.grad.any() for part in layer.parameters())


@pytest.mark.parametrize("memory", [2, 64, 10_000])
def test_it_starts_with_unit_gain_and_spread_time_scales(memory):
    torch.manual_seed(0)
    layer = LinearDynamics(5, 64, 4, memory=memory)
    assert 0.3 < layer(torch.randn(2, 500, 5))[0].std() < 1
    scales = (-layer.cells.log_decay[:, ::2]).exp()
    assert scales.min() < memory**0.1 < memory**0.9 < scales.max() < memory


def test_no_parameters_make_it_unstable():
    layer, x = trained()
    for parameter in layer.parameters():
        parameter.data.normal_(0, 20)
    assert layer(x)[0].isfinite().all()
    for bank in (layer.cells, layer.smoothers):
        assert torch.linalg.eigvals(bank()[0][..., :2, :]).abs().max() < 1


def test_dropout_acts_only_in_training():
    (layer, x), plain = trained(dropout=0.5), trained()[0]
    assert not torch.allclose(layer(x)[0], plain(x)[0])
    assert_close(layer.eval()(x), plain(x))


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_autocast_and_devices(device):
    layer, x = (part.float() for part in trained(bidirectional=True))
    expected = layer(x, lengths=[70, 5, 33])
    layer, x = layer.to(device), x.to(device)
    assert_close(layer(x, lengths=[70, 5, 33]), expected, check_device=False, atol=1e-4, rtol=0)
    with torch.autocast(device, torch.bfloat16):
        out, state = layer(x, lengths=[70, 5, 33])
    assert state.dtype == torch.float32
    assert_close(out.float().cpu(), expected[0], atol=0.1, rtol=0)


def test_it_compiles_as_one_graph():
    layer, x = LinearDynamics(3, 2, bidirectional=True), torch.randn(3, 70, 3)
    lengths = torch.tensor([70, 5, 33])
    compiled = torch.compile(layer, fullgraph=True, backend="eager")
    assert_close(compiled(x, lengths=lengths), layer(x, lengths=lengths))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearDynamics(3, 0), "hidden_size must be"),
        (lambda: LinearDynamics(3, 4, dropout=2), "dropout must be"),
        (lambda: LinearDynamics(3, 4, memory=0), "memory must be"),
        (lambda: LinearDynamics(3, 4)(torch.ones(2, 3, 9)), r"\(B, T, 3\), got \(2, 3, 9\)"),
        (lambda: LinearDynamics(3, 4)(torch.ones(1, 9, 3), torch.ones(1, 1, 4)), r"\(2, 1, 4, 2\)"),
        (lambda: LinearDynamics(3, 4)(torch.ones(1, 9, 3), lengths=[10]), "T = 9, got 10"),
        (lambda: LinearDynamics(3, 4)(torch.nn.utils.rnn.pack_sequence([torch.ones(9, 3)])), "pad"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.filterwarnings("ignore")
def test_the_example_labels_another_person():
    example = runpy.run_path(f"{Path(__file__).parents[2]}/examples/layer_with_lightning.py")
    assert example["main"](steps=25) > 0.35  # the largest class has 0.16
