import copy
import io
import pickle

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from torch.testing import assert_close

from trg_torch.cell import LinearDynamicsCell

ROOTS = {
    "first order": (-0.001, -0.999),
    "default": (-0.1, -6, -6.5, -7.4),
    "repeated": (-1, -1, -1, -1),
    "complex": (-0.2 + 3j, -0.2 - 3j, -1, -2),
    "third order": (-0.5, -1, -1, -2 + 1j, -2 - 1j, -3),
    "fifth order": tuple(-1.5 * k for k in range(1, 11)),
}


@pytest.mark.parametrize("roots", ROOTS.values(), ids=ROOTS)
def test_steps_match_scipys_ode_solution(roots):
    rng = np.random.default_rng(0)
    order, tau, lam = len(roots), 0.7, 0.3
    lower = np.poly(roots).real[:0:-1]

    def half_step(f):
        def slope(t, f):
            return np.append(f[1:], -lower @ f)

        return solve_ivp(slope, (0, tau / 2), f, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]

    cell = LinearDynamicsCell(roots, tau, lam)
    f = rng.normal(size=order)
    state = torch.tensor(f)[None]
    for error, b in zip(rng.normal(size=5), 1 + rng.random(5), strict=True):
        f = half_step(f)
        assert cell.predict(state).item() == pytest.approx(f[0], rel=1e-9)
        f[-1] += (-1) ** (order // 2 + 1) * error / (lam * b)
        f = half_step(f)
        state = cell(torch.tensor([error]), state, b=b)
        np.testing.assert_allclose(state[0], f, rtol=1e-8, atol=1e-10)


def test_impulse_responses_have_their_closed_forms():
    t = torch.linspace(0, 9, 50, dtype=torch.float64)
    for roots, expected in [
        ((-1, -3), ((-t).exp() - (-3 * t).exp()) / 2),
        ((-2, -2, -2, -2), t**3 / 6 * (-2 * t).exp()),
        ((-1 + 2j, -1 - 2j), (-t).exp() * (2 * t).sin() / 2),
        ((0, 0), t),
    ]:
        cell = LinearDynamicsCell(roots)
        assert_close(cell.impulse_response(t), expected, rtol=1e-10, atol=1e-12)
        assert cell.impulse_response([-1.0]) == 0


def test_operators_give_the_papers_coefficients():
    a0, a1, a2, theta, mu, lam = 0.7, 1.9, 1.3, 2.0, 1.0, -4.0
    first = LinearDynamicsCell.from_operator((a0, a1), theta, mu, 0.5, lam)
    np.testing.assert_allclose(
        first.polynomial, [(a0 * a1 * theta - a0**2 - mu / lam) / a1**2, theta]
    )
    second = LinearDynamicsCell.from_operator((a0, a1, a2), theta, mu, 0.5, lam)
    expected = [
        a0 * a2 * theta**2 - a0 * a1 * theta + a0**2 + mu / lam,
        a1 * a2 * theta**2 + (2 * a0 * a2 - a1**2) * theta,
        a2**2 * theta**2 + a1 * a2 * theta + 2 * a0 * a2 - a1**2,
        2 * theta * a2**2,
    ]
    np.testing.assert_allclose(second.polynomial, np.array(expected) / a2**2)
    assert_close(second.discrete()[2], -second.half_step[:, -1] / (lam * a2**2))


@pytest.mark.parametrize("learnable", [False, True])
@pytest.mark.parametrize("dtype", [torch.half, torch.bfloat16, torch.float])
def test_casting_a_parent_leaves_the_dynamics(dtype, learnable):
    cell = LinearDynamicsCell(learnable=learnable)
    before = copy.deepcopy(cell).discrete()
    parent = torch.nn.Sequential(cell).to(dtype)
    assert_close(cell.discrete(), before, rtol=0, atol=0)
    parent.to("meta", dtype)
    assert all(value.is_meta for value in cell.state_dict().values())
    assert dtype not in {value.dtype for value in cell.buffers()}
    assert {value.dtype for value in cell.parameters()} <= {torch.float32}


def test_state_dict_defines_the_dynamics_even_of_another_order():
    saved = LinearDynamicsCell.from_operator((1.0, 2.0), 3.0, tau=0.5, lam=-2.0)
    file = io.BytesIO()
    torch.save(saved.state_dict(), file)
    file.seek(0)
    fresh = LinearDynamicsCell()
    fresh.load_state_dict(torch.load(file, weights_only=True))
    for cell in (fresh, pickle.loads(pickle.dumps(saved))):
        assert (cell.order, cell.tau, cell.lam) == (2, 0.5, -2.0)
        assert cell.roots == pytest.approx((-0.5, -2.5))
        assert_close(cell.discrete(), saved.discrete(), rtol=0, atol=0)


@pytest.mark.parametrize("learnable", [False, True])
def test_cpu_inputs_under_a_meta_default_device(learnable):
    x, mask = torch.randn(5, 2), torch.arange(5) > 1

    def use():
        cell = LinearDynamicsCell.from_operator((2, 3, 1), 5, lam=3, learnable=learnable)
        tracked = cell.track(x, mask=mask, b=2.0)
        return cell(x[0]), cell.scan(x), tracked, cell.impulse_response([1.0]), cell.lam

    with torch.device("meta"):
        result = use()
    assert_close(result, use())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearDynamicsCell((-1, -2, -3)), "2h roots"),
        (lambda: LinearDynamicsCell((-1 + 1j, -2)), "conjugate"),
        (lambda: LinearDynamicsCell((-1, float("nan"))), "finite"),
        (lambda: LinearDynamicsCell(3), "sequence of numbers"),
        (lambda: LinearDynamicsCell((100, -1)), "overflows"),
        (lambda: LinearDynamicsCell(tau=0), "tau"),
        (lambda: LinearDynamicsCell(lam=0), "lam"),
        (lambda: LinearDynamicsCell.from_operator((1, 0), 1), "alpha"),
        (lambda: LinearDynamicsCell((0, -1), learnable=True), "negative real"),
        (lambda: LinearDynamicsCell(lam=1e-5, learnable=True), "may diverge"),
        (lambda: LinearDynamicsCell().scan(torch.ones(5)), r"got \(5,\)"),
        (lambda: LinearDynamicsCell()(torch.ones(3), torch.ones(3, 2)), r"got \(3, 2\)"),
        (lambda: LinearDynamicsCell()(torch.ones(3), torch.ones(2, 4)), r"got \(2, 4\)"),
        (lambda: LinearDynamicsCell()(torch.ones(3), b=0), "positive"),
        (lambda: LinearDynamicsCell().scan(torch.ones(5, 2), b=torch.ones(5, 1)), r"got \(5, 1\)"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
