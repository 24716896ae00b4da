import numpy as np
import pytest
import torch
from scipy import signal

from trg_torch import TRG
from trg_torch.features.images import Pixels
from trg_torch.features.motion import Motion
from trg_torch.features.windows import Windows, window_statistics


def stream(seed, length=200, columns=3, missing=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(length, columns)).astype(np.float32)
    x[rng.random(x.shape) < missing] = np.nan
    return torch.from_numpy(x)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize(("window", "hop"), [(2, 1), (7, 1), (16, 4), (50, 8)])
def test_levels_match_a_plain_loop(window, hop, centred, missing):
    x = stream(0, missing=missing)
    statistics = window_statistics(x, window, first=3, hop=hop, centred=centred)
    for row, t in enumerate(range(3, len(x), hop)):
        start = t - window // 2 if centred else t - window + 1
        seen = x[max(start, 0) : start + window].double().numpy()
        expected = {"mean": np.nanmean, "max": np.nanmax, "min": np.nanmin}
        expected["spread"] = lambda values, axis: np.log(np.nanstd(values, axis) + 0.02)
        for name, statistic in expected.items():
            np.testing.assert_allclose(statistics[name][row], statistic(seen, axis=0), atol=1e-4)


def test_rhythms_match_scipys_filters_and_correlations_numpys():
    x = stream(1)
    statistics, values = window_statistics(x, 32, first=199), x.double().numpy()
    for band, lag in enumerate((1, 2, 4, 8)):
        difference = np.r_[1, np.zeros(lag - 1), -1]
        taps = np.convolve(np.convolve(difference, difference), np.ones(lag) / lag)
        size = np.abs(signal.lfilter(taps, 1, values, axis=0))[-32:].mean(0)
        np.testing.assert_allclose(
            statistics["bands"][0, 3 * band :][:3], np.log(size + 0.02), atol=1e-5
        )
    correlation = np.corrcoef(values[-32:].T)
    np.testing.assert_allclose(
        statistics["correlation"][0], correlation[np.tril_indices(3, -1)], atol=5e-3
    )
    np.testing.assert_allclose(
        statistics["slope"][0], values[-16:].mean(0) - values[-32:-16].mean(0), atol=1e-5
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_cutting_gives_the_same_bits_and_no_frame_sees_a_later_one(seed):
    rng = np.random.default_rng(seed)
    module, x = Windows(int(rng.choice([1, 2, 3, 8, 21, 32]))), stream(seed, missing=seed % 3 / 4)
    x[40:150, 0] = torch.nan if seed % 2 else x[40:150, 0]  # a gap longer than the history
    state, parts = None, []
    for piece in x.tensor_split(sorted(rng.choice(range(1, 200), 25, replace=False).tolist())):
        vectors, state = module.advance(piece, state)
        parts.append(vectors)
    assert torch.equal(torch.cat(parts), module(x))
    assert module(x).isfinite().all()
    assert len(state["frames"]) <= 2 * module.window + 2


@pytest.mark.parametrize("front", [None, Pixels(), Motion()])
def test_the_state_goes_through_a_checkpoint(tmp_path, front):
    x = stream(2, 120) if front is None else stream(2, 120, 64).reshape(-1, 8, 8).sigmoid()
    y = torch.where(torch.arange(120) % 25 == 0, torch.arange(120) // 60, -1)
    whole = TRG(2, features=Windows(8, front=front)).partial_fit(x, y)
    model = TRG(2, features=Windows(8, front=front))
    model.partial_fit(x[:70], y[:70])
    model.save(tmp_path / "model.ckpt")
    assert torch.equal(TRG.load(tmp_path / "model.ckpt").partial_fit(x[70:], y[70:]), whole[70:])


@pytest.mark.parametrize("rule", ["diffusion", "paper", "reference"])
def test_no_window_and_no_edge_crosses_a_break(rule):
    model, first, second = TRG(2, rule, 0.0, features=Windows(4)), stream(3, 20), stream(4, 20) + 9
    model.partial_fit(first)
    model.mark_break()
    assert not model.state.any()
    model.partial_fit(second)
    assert torch.equal(model.graph.nodes[20:], Windows(4)(second))
    node, predecessor, count = model.graph.temporal_edges.T
    assert torch.equal(node >= 20, predecessor >= 20)
    assert count.sum() == 38 + 2 * (rule == "reference")


@pytest.mark.parametrize("window", [1, 3, 16])
def test_gradients_equal_finite_differences_despite_gaps_and_constant_columns(window):
    x, module = stream(6, 60, missing=0.1), Windows(window)
    x[20:45, 0], x[10:50, 1] = torch.nan, 1.5
    weights = stream(7, 60, module(x).shape[1]).double()
    (gradient,) = torch.autograd.grad((module(x.requires_grad_()) * weights).sum(), x)
    assert gradient.isfinite().all()
    assert not gradient[x.isnan()].any()
    for seed in range(3):  # along the one column that has no kinks
        nudge = 2e-4 * stream(8 + seed, 60) * torch.tensor([0, 0, 1])
        change = ((module(x + nudge) - module(x - nudge)) * weights).sum() / 2
        assert change.item() == pytest.approx((gradient * nudge).sum().item(), rel=0.02, abs=2e-5)


def test_bad_input_names_the_mend():
    with pytest.raises(ValueError, match="front="):
        Windows(4)(torch.zeros(5, 8, 8))
    with pytest.raises(ValueError, match="same columns"):
        Windows(4).advance(torch.zeros(5, 2), Windows(4).advance(torch.zeros(5, 3), None)[1])
    with pytest.raises(ValueError, match="window must be"):
        Windows(0)


@pytest.mark.cuda
def test_windows_on_cuda_match_the_cpu():
    x = stream(5, missing=0.1)
    torch.testing.assert_close(Windows(16)(x.cuda()).cpu(), Windows(16)(x), atol=1e-4, rtol=1e-4)
