import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.interpolate import BSpline

from trg_datasets.sine import SineWave
from trg_torch.cell import LinearDynamicsCell
from trg_torch.experiments.sine import causality
from trg_torch.experiments.sine.functional import Functional
from trg_torch.experiments.sine.green import GreenFunction, log_inequality
from trg_torch.experiments.sine.online_pass import online_pass
from trg_torch.experiments.sine.options import CausalityOptions, CausalityRun
from trg_torch.experiments.sine.periodic import log_spectral_radii

CONFIG = yaml.safe_load((Path(__file__).parents[2] / "configs" / "causality.yaml").read_text())
RUNS = {name: CausalityRun(**settings) for name, settings in CONFIG["causality"]["runs"].items()}


@cache
def numbers(name):
    return causality.compare(RUNS[name]).numbers


@pytest.mark.parametrize("name", ["first", "first_fine", "second_fine"])
def test_the_online_pass_converges_to_the_periodic_solution(name):
    result = numbers(name)
    assert max(result["online_gap"], result["noncausal_gap"], result["shooting_gap"]) < 1e-8
    assert result["functional_noncausal"] == pytest.approx(result["functional_causal"], rel=1e-8)


def test_the_papers_matrix_agrees_until_it_is_ill_conditioned():
    assert max(numbers("first")[f"paper_gap_{kind}"] for kind in ("causal", "noncausal")) < 1e-10
    assert numbers("second_fine")["paper_condition_noncausal"] > 1e15


def test_the_smallest_stable_lam_divides_divergence_from_convergence():
    limit = numbers("first")["smallest_stable_lam"]
    for factor in (0.99, 1.01):
        cell = LinearDynamicsCell((-0.001, -0.999), 0.1, -factor * limit)
        mse = online_pass(cell, SineWave(), 40).mse
        assert (mse[-1] < 2 * mse[-10]) == (factor > 1)


@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize("roots", [(-1, -2, -3, -4), (-1 + 1j, -1 - 1j, -2 + 1j, -2 - 1j)])
def test_greens_functions_jump_only_in_the_last_derivative(roots, causal):
    green = GreenFunction(np.array(roots), causal=causal)
    jumps = [np.diff(green(np.array([-1e-12, 1e-12]), s)).item() for s in range(4)]
    np.testing.assert_allclose(jumps, [0, 0, 0, 1], atol=1e-9)
    assert (green(np.array(-1.0)) == 0) == causal


def test_the_inequality_bounds_the_spectral_radius():
    rng, b = np.random.default_rng(0), SineWave().b.numpy()
    for _ in range(10):
        roots, lam = -rng.uniform(0.1, 5, 4), rng.choice([-1, 1]) * 10 ** rng.uniform(0, 4)
        radius = log_spectral_radii([LinearDynamicsCell(roots, 0.1, lam)], b)[0]
        assert radius <= log_inequality(roots, lam, 62, 6.2)


@pytest.mark.parametrize(("alpha", "mu"), [([0.7, 1.5], 0.0), ([0.3, 1.2, 0.8], 1.0)])
def test_the_minimum_matches_least_squares_over_periodic_splines(alpha, mu):
    data, theta, lam = SineWave(tau=0.5), 0.6, 0.4
    y, b, period = data.y[:, 0].numpy(), data.b.numpy(), 6.0
    functional = Functional(alpha, theta, mu, 0.5, lam, y, b)

    # Splines with h − 1 continuous derivatives: all that a finite Φ asks for.
    h, degree = len(alpha) - 1, 7
    inner = np.repeat(np.arange(0.25, period, 0.25), degree - h + 1)
    knots = np.concatenate([[0] * (degree + 1), inner, [period] * (degree + 1)])
    basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    closing = np.stack([basis(0, s) - basis(period, s) for s in range(h)])
    periodic = np.linalg.svd(closing)[2][h:].T
    nodes, weights = np.polynomial.legendre.leggauss(10)
    t = (np.arange(24)[:, None] / 4 + (nodes + 1) / 8).ravel()
    scale = np.sqrt(np.tile(weights / 8, 24) * np.exp(theta * (t - period)))[:, None]
    at_samples = np.sqrt(np.exp(theta * (data.times.numpy() - period)) / b)
    design = np.vstack(
        [
            at_samples[:, None] * basis(data.times),
            np.sqrt(lam) * scale * sum(a * basis(t, k) for k, a in enumerate(alpha)),
            np.sqrt(mu) * scale * basis(t),
        ]
    )
    right = np.pad(at_samples * y, (0, 2 * len(t)))
    fit, (least,), *_ = np.linalg.lstsq(design @ periodic, right)

    minimum = functional.minimum()
    assert functional(minimum) == pytest.approx(least, rel=1e-8)
    np.testing.assert_allclose(minimum.values, basis(data.times) @ periodic @ fit, atol=1e-7)


def test_a_divergent_pass_still_has_global_solutions(tmp_path):
    metrics = causality.run(CausalityOptions(lam=1.0), tmp_path)
    row = json.loads(json.dumps(metrics, allow_nan=False))["runs"]["causality"]
    assert row["spectral_radius"] > 1
    assert row["online_gap"] is None
    assert row["functional_minimum"] < row["functional_causal"]
    assert len(pd.read_csv(tmp_path / "causality_solutions.csv")) == 62
    assert (tmp_path / "causality.png").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": [0.5, 1.0]}, "distinct roots"),
        ({"alpha": [1.0, 1.0]}, "root at 0"),
        ({"alpha": [4.0, 1.0], "theta": 10, "cell_tau": 5}, "overflows"),
        ({"tau": 1e-4}, "limit"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        causality.compare(CausalityRun(**settings))
