import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from trg_torch.cell import LinearDynamicsCell

SLOW_ROOTS = (-1e-8, -0.6, -0.65, -0.74999999)
DEVICES = ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)]


def inputs(batch, length, channels=2):
    """Values, a start, a mask and b."""
    torch.manual_seed(0)
    return (
        torch.randn(*batch, length, channels).double(),
        torch.randn(*batch, channels, 4).double(),
        torch.rand(*batch, length) < 0.6,
        1 + torch.rand(*batch, length).double(),
    )


class BothScans(torch.nn.Module):
    def __init__(self, learnable):
        super().__init__()
        roots = (-0.3 + 1j, -0.3 - 1j, -1, -2)
        self.cell = LinearDynamicsCell(roots, 0.8, 2.0, learnable=learnable)

    def forward(self, values, state, mask, b):
        opened = self.cell.scan(values, state, b=b)
        closed = self.cell.track(values, state, mask=mask, b=b)
        return *opened, *closed, self.cell(values[..., 0, :], state, b=b[..., 0])


@pytest.mark.parametrize("batch", [(), (3,), (2, 1, 3), (0,)])
@pytest.mark.parametrize("length", [0, 1, 2, 7, 16, 33])
@pytest.mark.parametrize("form", ["open", "closed", "masked"])
def test_scans_equal_the_step_loop(form, length, batch):
    cell = LinearDynamicsCell(SLOW_ROOTS, 1.0, 10.0)
    values, state, mask, b = inputs(batch, length)
    if form == "open":
        result = cell.scan(values, state, b=b)
    elif form == "masked":
        result = cell.track(values.masked_fill(~mask[..., None], torch.nan), state, mask=mask, b=b)
    else:
        result = cell.track(values, state)
        mask, b = torch.ones_like(mask), torch.ones_like(b)
    expected = torch.empty_like(values)
    for t in range(length):
        expected[..., t, :] = cell.predict(state)
        error = values[..., t, :]
        if form != "open":
            error = mask[..., t, None] * (expected[..., t, :] - error)
        state = cell(error, state, b=b[..., t])
    assert_close(result, (expected, state), rtol=1e-10, atol=1e-10)


@pytest.mark.cuda
@pytest.mark.parametrize("learnable", [False, True])
def test_cuda_equals_cpu(learnable):
    model, batch = BothScans(learnable), inputs((3,), 1000)
    expected = model(*batch)
    assert_close(model.cuda()(*(part.cuda() for part in batch)), expected, check_device=False)


def test_shared_arguments_broadcast():
    cell = LinearDynamicsCell()
    values, state, mask, b = inputs((3,), 6)
    assert_close(
        cell.track(values, state[0, 0], mask=mask[0], b=2.0),
        cell.track(values, state[0, 0].expand_as(state), mask=mask[0].expand(3, 6), b=0 * b + 2),
    )


@pytest.mark.parametrize("closed", [False, True])
def test_a_nearly_lossless_root_over_100000_steps(closed):
    cell = LinearDynamicsCell(SLOW_ROOTS, 1.0, 10.0)
    values, _, mask, b = inputs((), 100_000, 1)
    step, readout, kick = (part.numpy() for part in cell.discrete())
    f, expected = np.zeros(4), []
    for value, seen, factor in zip(values[:, 0].tolist(), mask.tolist(), b.tolist(), strict=True):
        expected.append(f @ readout)
        f = step @ f + kick * ((seen * (expected[-1] - value) if closed else value) / factor)
    for dtype, tolerance in ((torch.float64, 1e-10), (torch.float32, 2e-7)):
        x = values.to(dtype)
        out, _ = cell.track(x, mask=mask, b=b) if closed else cell.scan(x, b=b)
        assert out.dtype == dtype
        assert np.abs(out[:, 0].numpy() - expected).max() < tolerance * np.abs(expected).max()


def test_the_slowest_root_decays_at_its_own_rate():
    errors = torch.zeros(100_000, 1, dtype=torch.float64)
    errors[0] = 1
    out, _ = LinearDynamicsCell(SLOW_ROOTS, 1.0, 10.0).scan(errors)
    assert (out[-1] / out[999]).log().item() == pytest.approx(-1e-8 * 99_000, rel=1e-6)


def test_a_later_nan_leaves_earlier_predictions():
    values = inputs((), 20)[0]
    cell = LinearDynamicsCell()
    clean = cell.track(values)[0]
    values[11] = torch.nan
    assert_close(cell.track(values)[0][:12], clean[:12])


def test_gradcheck_over_inputs_and_parameters():
    model = BothScans(learnable=True).double()
    values, state, mask, b = inputs((), 5, 1)
    names, parameters = zip(*model.named_parameters(), strict=True)

    def call(values, state, b, *parameters):
        named = dict(zip(names, parameters, strict=True))
        return torch.func.functional_call(model, named, (values, state, mask, b))

    # The second value lies below the stability bound, where the bound has a gradient too.
    for log_lam in (0.7, -3.0):
        model.cell.learned.log_lam.data.fill_(log_lam)
        leaves = [
            part.detach().clone().requires_grad_() for part in (values, state, b, *parameters)
        ]
        assert torch.autograd.gradcheck(call, leaves, fast_mode=True)


def test_a_learnable_cell_starts_as_the_fixed_one():
    for settings in [((0.5, 2.0), 3.0, 0.0, 0.5, -2.0), ((2.0, 1.0, 3.0), 2.0, 1.0, 0.5, 4.0)]:
        fixed = LinearDynamicsCell.from_operator(*settings)
        learnable = LinearDynamicsCell.from_operator(*settings, learnable=True)
        assert_close(learnable.discrete(), fixed.discrete())
        assert (learnable.tau, learnable.lam) == pytest.approx(settings[3:])


@pytest.mark.parametrize("roots", [(-1, -2), (-1, -2, -3, -4), (-1, -2, -3, -4, -5, -6)])
def test_any_parameters_give_stable_open_and_closed_loops(roots):
    torch.manual_seed(0)
    cell = LinearDynamicsCell(roots, 1.0, 50.0 * (-1) ** (len(roots) // 2), learnable=True)
    cell.requires_grad_(False)
    for _ in range(60):
        for parameter in cell.parameters():
            parameter.normal_(0, 2)
        step, readout, kick = cell.discrete()
        # Gains that switch on and off can destabilise a loop that each gain alone leaves stable.
        for gains in ([0], [0.3], [1], [1, 0], [1, 1, 0, 0, 0], torch.rand(9).round()):
            product = torch.eye(cell.order).double()
            for gain in gains:
                product = (step + gain * torch.outer(kick, readout)) @ product
            assert torch.linalg.eigvals(product).abs().max() < 1 + 1e-9


@pytest.mark.parametrize("stable_loop", [True, False])
def test_training_toward_divergence(stable_loop):
    cell = LinearDynamicsCell((-0.1, -3), 1.0, -1.0, learnable=True, stable_loop=stable_loop)
    targets = inputs((), 32)[0]
    optimizer = torch.optim.Adam(cell.parameters(), lr=0.1)
    for _ in range(25):
        optimizer.zero_grad()
        (-cell.track(targets)[0].square().mean().log()).backward()
        optimizer.step()
    assert max(root.real for root in cell.roots) < 0
    assert bool(cell.track(targets.repeat(100, 1))[0].abs().max() < 1e3) == stable_loop


@pytest.mark.parametrize("learnable", [False, True])
def test_compiles_as_one_graph(learnable):
    model = BothScans(learnable)
    values, *rest = inputs((2,), 3)
    leaves = [values.requires_grad_(), *model.parameters()]
    results = []
    # aot_eager traces forward and backward like the default backend, and needs no C++ compiler.
    for call in (model, torch.compile(model, fullgraph=True, backend="aot_eager")):
        outputs = call(values, *rest)
        results.append((outputs, torch.autograd.grad(sum(map(torch.sum, outputs)), leaves)))
    assert_close(*results)


@pytest.mark.parametrize("learnable", [False, True])
def test_vmap_equals_batching(learnable):
    model, batch = BothScans(learnable), inputs((3,), 6)
    assert_close(torch.vmap(model)(*batch), model(*batch))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("learnable", [False, True])
def test_autocast_does_not_round_the_recurrence(learnable, device):
    model = BothScans(learnable).to(device)
    values, state, mask, b = (part.to(device) for part in inputs((2,), 50))
    arguments = (values.bfloat16(), state.float(), mask, b.float())
    with torch.autocast(device, torch.bfloat16):
        outputs = model(*arguments)
    assert_close(outputs, model(*arguments), rtol=0, atol=0)
    assert (outputs[0].dtype, outputs[1].dtype) == (torch.bfloat16, torch.float32)


def test_the_example_trains_an_encoder_through_the_cell():
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "train_encoder.py")
    accuracy = example["main"](steps=50)
    assert accuracy["through the cell"] > accuracy["best frame by frame"] + 0.25
