"""Every way to run a sequence, against a plain loop that autograd differentiates."""

import io
from functools import partial

import pytest
import torch
from torch.autograd import forward_ad
from torch.testing import assert_close

from trg_torch.cell import LinearDynamicsCell, cpu, response, scan

ROOTS = (-0.03 + 1j, -0.03 - 1j, -1, -2)
FORMS = ["scan", "scan with b", "track", "track with b"]


@pytest.fixture(params=["loops", "chunks"])
def method(request, monkeypatch):
    """The CPU's method, then the one that other devices take."""
    if request.param == "chunks":
        monkeypatch.setattr(cpu, "can_run", lambda *tensors: False)


def learnable_cell(channels=None):
    cell = LinearDynamicsCell(ROOTS, 0.8, 30.0, learnable=True, channels=channels).double()
    for parameter in cell.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return cell


def draw(batch, steps, channels):
    torch.manual_seed(0)
    x, state = torch.randn(batch, steps, channels), torch.randn(batch, channels, 4)
    mask, b = (
        torch.rand(batch, steps) * (torch.rand(batch, steps) < 0.7),
        1 + torch.rand(batch, steps),
    )
    return [part.double().requires_grad_() for part in (x, state, mask, b)]


def run(cell, form, x, state, mask, b, lengths=None):
    options = {"b": b} if "with b" in form else {"b": 2.0}
    if form == "track with b":
        options["mask"] = mask
    return getattr(cell, form.split()[0])(x, state, lengths=lengths, **options)


def plain_loop(cell, form, x, state, mask, b, lengths=None):
    step, readout, kick = cell.discrete()
    predictions = []
    for t in range(x.shape[1]):
        used = torch.tensor([t < length for length in lengths or [x.shape[1]]])[:, None]
        prediction = (state * readout).sum(-1)
        error = prediction - x[:, t] if "track" in form else x[:, t]
        error = error / (b[:, t, None] if "with b" in form else 2)
        if form == "track with b":
            error = error * mask[:, t, None]
        following = (step * state[..., None, :]).sum(-1) + kick * error[..., None]
        state = torch.where(used[..., None], following, state)
        predictions.append(prediction * used)
    return torch.stack(predictions, 1), state


def gradients(outputs, leaves, **options):
    loss = sum(output.sin().sum() for output in outputs)
    return torch.autograd.grad(loss, leaves, materialize_grads=True, **options)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("channels", "per_channel"), [(3, False), (19, False), (11, True)])
@pytest.mark.parametrize(("steps", "lengths"), [(1, None), (64, None), (70, [70, 0, 1, 32, 45])])
def test_values_and_gradients_equal_the_plain_loop(
    method, form, channels, per_channel, steps, lengths
):
    data = draw(5, steps, channels)
    cell = learnable_cell(channels if per_channel else None)
    leaves = [*data, *cell.parameters()]
    actual, expected = (call(cell, form, *data, lengths) for call in (run, plain_loop))
    assert_close(actual, expected, rtol=1e-10, atol=1e-10)
    assert_close(gradients(actual, leaves), gradients(expected, leaves), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("channels", [2, 16])
def test_padding_reaches_no_result_and_no_gradient(method, form, channels):
    data, lengths = draw(3, 50, channels), torch.tensor([30, 50, 7])
    cell = learnable_cell()
    dirty = [part.detach().clone() for part in data]
    padding = torch.arange(50) >= lengths[:, None]
    dirty[0][padding], dirty[2][padding], dirty[3][padding] = torch.nan, torch.inf, 0
    results = []
    for parts in (data, [part.requires_grad_() for part in dirty]):
        outputs = run(cell, form, *parts, lengths)
        results.append((outputs, gradients(outputs, [*parts, *cell.parameters()])))
    assert_close(*results, rtol=0, atol=0)


def test_a_padded_sequence_ends_in_exactly_its_own_state():
    cell, x = LinearDynamicsCell((-0.001, -9.999), 1.0, -0.2), torch.randn(2, 1, 50, 2)
    for call in (cell.scan, cell.track):
        assert torch.equal(call(x, lengths=[[30], [50]])[1][0], call(x[0, :, :30])[1])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("channels", [2, 16])
@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_nan_and_inf_spoil_all_later_steps_and_nothing_else(method, form, channels, value):
    x, state, mask, b = (part.detach() for part in draw(3, 100, channels))
    cell, spoilt = LinearDynamicsCell(ROOTS, 0.8, 30.0), torch.zeros_like(x, dtype=torch.bool)
    mask[:, 41] = 1
    clean = run(cell, form, x, state, mask, b)[0]
    x[0, 41, 1], spoilt[0, 42:, 1] = value, True
    if "with b" in form:
        b[1, 41], spoilt[1, 42:] = 1 / value, True
    predictions, last = run(cell, form, x, state, mask, b)
    assert torch.equal(predictions[~spoilt], clean[~spoilt])
    assert not predictions[spoilt].isfinite().any()
    assert torch.equal(last.isfinite().all(-1), ~spoilt[:, -1])


@pytest.mark.parametrize("channels", [2, 16])
def test_masked_nan_targets_reach_no_gradient(method, channels):
    x, state, mask, b = draw(2, 40, channels)
    cell, mask = learnable_cell(), mask.detach()
    results = []
    for targets in (x, x.detach().masked_fill(mask[..., None] == 0, torch.nan).requires_grad_()):
        outputs = cell.track(targets, state, mask=mask, b=b)
        results.append((outputs, gradients(outputs, [targets, state, b, *cell.parameters()])))
    assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize("channels", [2, 16])
def test_feedback_holds_dynamics_that_would_explode_alone(method, channels):
    cell = LinearDynamicsCell((0.6, -8.0), 1.0, -0.12)
    x, state, _, b = (part.detach() for part in draw(2, 200, channels))
    data = x, state[..., :2], torch.ones_like(b), 1 + b / 100
    expected = plain_loop(cell, "track with b", *data)
    assert expected[0].abs().max() < 100
    assert_close(run(cell, "track with b", *data), expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_second_derivatives_equal_the_plain_loops(form):
    x, state, mask, b = draw(2, 35, 2)
    cell = learnable_cell()
    leaves = [x, state, mask, b, *cell.parameters()]
    results = []
    for call in (run, plain_loop):
        outputs = call(cell, form, x, state + x[:, 0, :, None], mask, b, [35, 20])
        first = gradients(outputs, leaves, create_graph=True)
        results.append((first, gradients(first, leaves)))
    assert_close(*results, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("leaf", range(4))
def test_second_derivatives_of_a_lone_step_by_one_argument(leaf):
    data = [part.requires_grad_(index == leaf) for index, part in enumerate(draw(1, 1, 2))]
    call = partial(run, LinearDynamicsCell(ROOTS, 0.8, 30.0), "track with b")
    assert torch.autograd.gradgradcheck(call, data, fast_mode=True)


def test_every_kind_of_jacobian_agrees():
    x, *rest = (part.detach() for part in draw(1, 5, 2))
    cell = LinearDynamicsCell(ROOTS, 0.8, 30.0)

    def call(x, way=run):
        return way(cell, "track with b", x, *rest)[0]

    jacobian = torch.autograd.functional.jacobian
    expected = jacobian(lambda x: call(x, plain_loop), x)
    assert_close(jacobian(call, x, vectorize=True), expected)
    assert_close(torch.func.jacrev(call)(x), expected)
    assert_close(torch.func.jacfwd(call)(x), expected)
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(call(forward_ad.make_dual(x, torch.ones_like(x)))).tangent
    assert_close(tangent, expected.sum((3, 4, 5)))


def test_vmap_over_lengths_and_over_cells():
    x, lengths = draw(3, 40, 2)[0], torch.tensor([40, 3, 33])
    cells = [learnable_cell() for _ in range(3)]
    for call in (cells[0].scan, cells[0].track):
        mapped = torch.vmap(lambda x, length, call=call: call(x, lengths=length))(x, lengths)
        assert_close(mapped, call(x, lengths=lengths))

    cells[0].forward = cells[0].track
    stacked = torch.func.stack_module_state(cells)
    mapped = torch.vmap(lambda parameters: torch.func.functional_call(cells[0], parameters, x)[0])(
        stacked
    )
    assert_close(mapped, torch.stack([cell.track(x)[0] for cell in cells]))


@pytest.mark.parametrize("dtype", [None, torch.float32])
def test_one_compiled_graph_serves_many_lengths(dtype):
    cell, graphs = LinearDynamicsCell(compute_dtype=dtype), []

    def call(x, lengths):
        return cell.scan(x, lengths=lengths), cell.track(x)

    def count(graph, inputs):
        graphs.append(graph)
        return graph

    torch.compiler.reset()
    compiled = torch.compile(call, backend=count, fullgraph=True)
    for steps in (70, 100, 96, 127):
        x, lengths = torch.randn(2, steps, 3), torch.tensor([5, steps])
        torch._dynamo.mark_dynamic(x, 1)
        assert_close(compiled(x, lengths), call(x, lengths))
    assert len(graphs) == 1


def test_the_operator_describes_itself_truly_to_the_compiler():
    x, state, mask, _ = draw(2, 33, 9)
    dynamics = (0.2 * torch.randn(9, 6, 4).double()).requires_grad_()
    arguments = x, state, dynamics, mask, torch.tensor([33, 4]), True
    assert set(torch.library.opcheck(torch.ops.trg_torch.unroll, arguments).values()) == {"SUCCESS"}


@pytest.mark.parametrize("lengths", [None, [2**17, 5]])
def test_large_results_in_huge_pages_equal_small_ones(lengths, monkeypatch):
    cell, x = LinearDynamicsCell(), torch.randn(2, 2**17, 4, requires_grad=True)
    results = []
    for page in (cpu._HUGE_PAGE, 2**40):
        monkeypatch.setattr(cpu, "_HUGE_PAGE", page)
        outputs = cell.scan(x, lengths=lengths)
        results.append((outputs, gradients(outputs, [x])))
    assert results[0][0][0].data_ptr() % 2**21 == 0
    assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize("channels", [2, 16])
def test_the_scan_for_exports_of_any_length_equals_the_loops(channels, monkeypatch):
    cell, data = learnable_cell(), draw(2, 170, channels)
    expected = run(cell, "track with b", *data, [170, 90])
    monkeypatch.setattr(cpu, "can_run", lambda *tensors: False)
    monkeypatch.setattr(scan, "is_open", lambda size: True)
    assert_close(run(cell, "track with b", *data, [170, 90]), expected, rtol=1e-10, atol=1e-10)


def test_an_exported_program_holds_only_torchs_operators():
    cell, x = LinearDynamicsCell(), torch.randn(2, 5, 3)
    cell.forward = cell.track
    program = torch.export.export(cell, (x,))
    assert not any("trg_torch" in str(node.target) for node in program.graph.nodes)
    assert_close(program.module()(x), cell.track(x))


def test_threads_share_the_batch(monkeypatch):
    data, cell = draw(5, 40, 3), learnable_cell()

    def results():
        outputs = run(cell, "track with b", *data, [40, 1, 7, 33, 0])
        return outputs, gradients(outputs, [*data, *cell.parameters()])

    alone = results()
    monkeypatch.setattr(cpu, "_VALUES_PER_THREAD", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert_close(results(), alone, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.int64])
def test_strided_inputs_of_any_dtype(dtype):
    x, cell = (9 * torch.randn(3, 40, 2)).to(dtype).permute(2, 1, 0), LinearDynamicsCell()
    predictions = cell.track(x)[0]
    assert predictions.dtype == (dtype if dtype.is_floating_point else torch.float32)
    assert_close(predictions, cell.track(x.double().contiguous())[0].to(predictions.dtype))


def test_training_keeps_little_more_than_the_input():
    x, kept = torch.randn(4, 1100, 64, requires_grad=True), []
    cell = LinearDynamicsCell(learnable=True)
    with torch.autograd.graph.saved_tensors_hooks(lambda t: kept.append(t.nbytes), lambda _: None):
        cell.track(x, mask=torch.rand(4, 1100) < 0.5, b=1 + torch.rand(4, 1100))
    assert x.nbytes < sum(kept) < 1.5 * x.nbytes


def test_an_empty_batch_has_a_gradient():
    cell = learnable_cell()
    cell.track(torch.ones(0, 5, 2), lengths=[])[0].sum().backward()
    assert cell.learned.log_lam.grad == 0


@pytest.mark.parametrize("learnable", [False, True])
def test_each_channel_acts_as_a_cell_of_its_own(learnable):
    settings = [(ROOTS, 0.8, 30.0), ((-0.1, -6, -6.5, -7.4), 12.0, 0.01), ((-1, -2, -3, -4), 1, -9)]
    cell = LinearDynamicsCell(*zip(*settings, strict=True), learnable=learnable)
    x, state, mask, b = draw(2, 40, 3)

    def results(cell, x, state):
        steps = cell(x[:, 0], state, b=b[:, 0]), cell.predict(state)
        tracked, last = cell.track(x, state, mask=mask, b=b)
        return *steps, tracked.mT, last, cell.impulse_response([0.5, 2]).reshape(2, -1)

    together = results(cell, x, state)
    for channel, arguments in enumerate(settings):
        alone, part = LinearDynamicsCell(*arguments), slice(channel, channel + 1)
        expected = results(alone, x[..., part], state[:, part])
        assert_close([result[:, part] for result in together], expected)
        assert (cell.tau[channel], cell.lam[channel]) == pytest.approx(arguments[1:])
        assert cell.roots[channel] == pytest.approx(alone.roots)


def test_each_channel_has_its_own_stability_bound():
    torch.manual_seed(0)
    cell, alone = learnable_cell(channels=5), learnable_cell()
    for parameter in cell.parameters():
        parameter.data.normal_(0, 2)
    for channel in range(5):
        channel_parameters = {name: value[channel] for name, value in cell.named_parameters()}
        alone.load_state_dict(channel_parameters, strict=False)
        assert cell.lam[channel] == pytest.approx(alone.lam)
    assert (torch.tensor(cell.lam) > 1.01 * cell.learned.log_lam.exp()).any()


@pytest.mark.parametrize("order", [2, 4, 6, 10])
def test_the_bound_is_that_of_solving_at_every_frequency(order, monkeypatch):
    torch.manual_seed(0)
    roots = [-1.0 - k for k in range(order)]
    learned = LinearDynamicsCell(roots, learnable=True, stable_loop=False, channels=100).learned
    for parameter in learned.requires_grad_(False).parameters():
        parameter.normal_(0, 2)
    bound = learned.loop_bound(learned.half_step())
    monkeypatch.setattr(response, "_CANDIDATES", 146 + 25 * order // 2)
    assert_close(bound, learned.loop_bound(learned.half_step()), rtol=1e-9, atol=0)


def test_state_dicts_carry_channels_and_the_stability_bound():
    per_channel, shared = LinearDynamicsCell((-1, -2), [1, 2, 3], -1), LinearDynamicsCell()
    free, bound = (LinearDynamicsCell(learnable=True, stable_loop=on) for on in (False, True))
    for cell in (free, bound):
        cell.learned.log_lam.data -= 9
    assert bound.lam > 100 * free.lam
    x = torch.randn(3, 3)
    for saved, fresh in [
        (per_channel, LinearDynamicsCell()),
        (shared, LinearDynamicsCell(channels=2)),
        (free, LinearDynamicsCell(learnable=True)),
        (bound, LinearDynamicsCell(learnable=True, stable_loop=False)),
    ]:
        file = io.BytesIO()
        torch.save(saved.state_dict(), file)
        fresh.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
        assert repr(fresh) == repr(saved)
        assert_close(fresh.scan(x), saved.scan(x), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearDynamicsCell().scan(torch.ones(2, 5, 1), lengths=[5, 6]), "T = 5, got 6"),
        (lambda: LinearDynamicsCell().track(torch.ones(5, 1), lengths=-1), "got -1"),
        (lambda: LinearDynamicsCell().scan(torch.ones(2, 5, 1), lengths=[1, 2, 3]), r"got \(3,\)"),
        (lambda: LinearDynamicsCell().scan(torch.ones(2, 5, 1), lengths=[1.5, 2]), "whole"),
        (lambda: LinearDynamicsCell(channels=0), "positive whole"),
        (lambda: LinearDynamicsCell(tau=[1, 2], channels=3), "2 from tau, 3 from channels"),
        (lambda: LinearDynamicsCell([(-1, -2), (-1, -2, -3, -4)]), "one for each channel"),
        (lambda: LinearDynamicsCell(lam=[1, 1e-5], learnable=True), "in channel 1"),
        (lambda: LinearDynamicsCell(channels=3).scan(torch.ones(5, 2)), "but errors has 2"),
        (lambda: LinearDynamicsCell(channels=3)(torch.ones(1)), "but error has 1"),
        (lambda: LinearDynamicsCell(channels=3).predict(torch.ones(4)), "but state has none"),
        (lambda: LinearDynamicsCell(compute_dtype=torch.half), "compute_dtype must be"),
    ],
)
def test_bad_lengths_and_channels_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
