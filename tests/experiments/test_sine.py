import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from trg_datasets.sine import SineWave
from trg_torch.experiments.sine import study as sine
from trg_torch.experiments.sine.options import SineOptions, SineRun

CONFIG = yaml.safe_load((Path(__file__).parents[2] / "configs" / "sine.yaml").read_text())
RUNS = {name: SineRun(**settings) for name, settings in CONFIG["sine"]["runs"].items()}


def numbers(name, **changes):
    return sine.simulate(replace(RUNS[name], **changes))[1]


@pytest.mark.parametrize(
    ("name", "mse", "radius"),
    [
        ("fo1", 1.014e4, 1.046),
        ("fo3", 4.576, 0.04505),
        ("fo4", 1.465, 0.002897),
        ("fo5", 0.3055, 0),
        ("fo7", 0.03789, 0),
        ("so1", 2.059, 0.9793),
        ("so2", 6.818e4, 3.606),
        ("so3", 0.4046, 0.0142),
    ],
)
def test_reference_values(name, mse, radius):
    result = numbers(name)
    assert result["mse"] == pytest.approx(mse, rel=5e-4)
    assert result["spectral_radius"] == pytest.approx(radius, rel=5e-4, abs=1e-12)
    assert result["converges"] == (radius < 1)


@pytest.mark.parametrize(("signal", "tau", "count"), [("sine", 0.1, 62), ("cosine", 0.01, 628)])
def test_signals_come_with_their_derivative(signal, tau, count):
    data = SineWave(signal, tau=tau)
    assert len(data) == count
    slope = np.gradient(data.x[:, 0].numpy(), tau, edge_order=2)
    np.testing.assert_allclose(data.velocity[:, 0], slope, atol=5e-3)
    x, y = data[5]
    assert y == (2 * x - 1 if signal == "sine" else x + 3)


@pytest.mark.parametrize("shuffle", ["once", "every_epoch"])
def test_shuffled_epochs_use_finite_differences(shuffle):
    data = SineWave()
    index, b = (column.numpy() for column in data.stream(2, shuffle=shuffle))
    first, second = index.reshape(2, -1).tolist()
    assert sorted(first) == sorted(second) == list(range(62)) != first
    assert (first == second) == (shuffle == "once")
    np.testing.assert_allclose(b, [1, *np.hypot(1, np.diff(np.sin((index + 0.5) / 10)) * 10)])


@pytest.mark.parametrize(("moved", "at_rest"), [("IC1", "fo5"), ("IC2", "so3")])
def test_initial_conditions_are_forgotten(moved, at_rest):
    gap = np.abs(np.subtract(*(sine.simulate(RUNS[n])[0].predictions for n in (moved, at_rest))))
    assert gap[0].max() > 10
    assert gap[-1].max() < 1e-4


@pytest.mark.parametrize("name", ["NoSup_long", "NoSup_short"])
def test_without_supervision_the_slowest_root_sets_the_decay(name):
    ends = sine.simulate(RUNS[name])[0].predictions[:, -1]
    assert np.log(ends[-1] / ends[-2]) == pytest.approx(RUNS[name].roots[0] * 62, rel=1e-5)


def test_mu_pulls_toward_zero():
    assert numbers("mu_first", mu=0)["mse"] == pytest.approx(numbers("fo5")["mse"])
    pulled, free = (sine.simulate(RUNS[name])[0].predictions[-1] for name in ("mu_first", "fo5"))
    assert np.abs(pulled).mean() < 0.8 * np.abs(free).mean()


def test_an_overflowing_run_is_a_result(tmp_path, capsys):
    metrics = sine.run(SineOptions(lam=0.01, epochs=50), tmp_path)
    row = json.loads(json.dumps(metrics, allow_nan=False))["runs"]["sine"]
    assert (row["overflowed"], row["converges"], row["mse"]) == (True, False, None)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "sine.png",
        "sine_impulse_response.png",
        "input_sine.png",
    }
    assert pd.read_csv(tmp_path / "summary.csv")["run"].tolist() == ["sine"]
    assert "radius" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"epochs": 0}, "epochs"),
        ({"epochs": 10**9}, "limit"),
        ({"tau": 0}, "sampling step"),
        ({"initial": [1.0]}, "2 finite values"),
        ({"mu": 1}, "alpha"),
        ({"lam": 2, "runs": {"a": SineRun()}}, "no effect"),
        ({"runs": {"../a": SineRun()}}, "names its files"),
        ({"runs": {"good": SineRun(), "bad": SineRun(lam=0)}}, "lam"),
    ],
)
def test_bad_settings_write_nothing(settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sine.run(SineOptions(**settings), tmp_path)
    assert not list(tmp_path.iterdir())
