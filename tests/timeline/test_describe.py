from unittest.mock import patch

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from trg_torch.timeline.describe.bank import CellBank
from trg_torch.timeline.describe.description import Describer
from trg_torch.timeline.grid import Grid, choose_hop
from trg_torch.timeline.order import is_ordered

CPU = torch.device("cpu")
X = np.random.default_rng(0).normal(size=(5000, 2)).cumsum(0).astype(np.float32) / 30


def moments(x, hop, window):
    bank = CellBank(hop, [window], np.eye(x.shape[1]), CPU)
    return bank.moments(bank(torch.from_numpy(x)[None], {})[0][0])


def raw(describer, x, bounds=None):
    """All features of all steps, before they are standardised."""
    grid = Grid(np.array(bounds or [0, len(x)]), describer.hop)
    with patch("trg_torch.timeline.describe.description._OUTLIER", np.inf):
        description = describer.describe(x, grid, CPU, np.arange(len(grid)))
    return [
        {name: (scale.features * spread + mean)[:, at] for name, at in scale.groups.items()}
        for scale, (mean, spread) in zip(description.scales, describer.moments, strict=True)
    ]


@pytest.mark.parametrize(("hop", "window"), [(1, 2), (1, 50), (4, 64)])
def test_a_level_is_that_of_a_critically_damped_filter(hop, window):
    pole, steps = np.exp(-4 * hop / window), X.reshape(-1, hop, 2).mean(1)
    sums = lfilter([1], [1, -2 * pole, pole**2], np.c_[steps, np.ones(len(steps))], axis=0)
    np.testing.assert_allclose(moments(X, hop, window).level, sums[:, :2] / sums[:, 2:], atol=1e-5)


@pytest.mark.parametrize("band", [2, 4, 6])
def test_a_sine_comes_whole_through_its_band_and_less_through_the_others(band):
    sine = np.sin(2 * np.pi * np.arange(5000) / 2 ** (band + 1) + 0.4, dtype=np.float32)
    sizes = moments(sine[:, None] + 3, 1, 256).size[-1, :, 0]
    assert sizes[band] == pytest.approx(2 / np.pi, rel=0.06)
    assert (np.delete(sizes, [0, band]) < 0.5 * sizes[band]).all()


@pytest.mark.parametrize("hop", [1, 4])
def test_what_follows_a_step_is_the_past_of_the_reversed_recording(hop):
    forward, backward = (raw(Describer(hop, [4, 8, 16], np.eye(2)), x) for x in (X, X[::-1].copy()))
    for ours, mirrored in zip(forward, backward, strict=True):
        np.testing.assert_allclose(ours["after"], mirrored["before"][::-1], atol=1e-3)
        np.testing.assert_allclose(ours["slope"], -mirrored["slope"][::-1], atol=1e-3)


@pytest.mark.parametrize("looks_ahead", [True, False])
def test_nothing_crosses_a_break_and_the_past_knows_no_future(looks_ahead):
    changed, bounds = np.r_[X[:1202], X[:1201:-1]], [0, 1202, 5000] if looks_ahead else None
    describer = Describer(4, [4, 8, 16], np.eye(2), looks_ahead)
    for ours, theirs in zip(*(raw(describer, x, bounds) for x in (X, changed)), strict=True):
        for name in ours:
            assert np.array_equal(ours[name][:300], theirs[name][:300])
            assert not np.array_equal(ours[name][310:], theirs[name][310:])


def test_a_live_stream_has_the_features_of_its_past_and_a_state_that_does_not_grow():
    describer, steps = Describer(2, [2, 4, 8, 16], np.eye(2), looks_ahead=False), np.arange(2500)
    whole = describer.describe(X, Grid(np.array([0, 5000]), 2), CPU, steps).gather(steps)
    bank, state, parts, sizes = describer.bank(CPU), {}, [], set()
    for piece in torch.from_numpy(X).split([2, 10, 3000, 1988]):
        parts.append(describer.describe_next(bank, piece, state).gather(steps[: len(piece) // 2]))
        sizes.add(sum(part.numel() for part in state.values()))
    np.testing.assert_allclose(np.vstack(parts), whole, atol=1e-3)
    assert len(sizes) == 1


@pytest.mark.parametrize("length", [10**5, 3 * 10**5, 10**6, 10**7])
def test_a_ten_thousandth_of_a_long_recording_fills_several_steps(length):
    assert length / 10_000 >= 2.5 * choose_hop(length)
    assert length / choose_hop(length) <= 2**16


@pytest.mark.parametrize("hop", [1, 2, 8])
def test_a_grid_interpolates_within_each_part(hop):
    bounds, frames = np.array([0, 37, 38, 100]), np.arange(100)
    grid = Grid(bounds, hop)
    assert np.array_equal(grid.per_frame(np.arange(len(grid))), grid.steps_at(frames))
    before, after, share = grid.between(frames)
    assert np.array_equal(grid.part[before], Grid(bounds, 1).part)
    assert np.array_equal(grid.part[after], Grid(bounds, 1).part)
    centres = (grid.starts + grid.ends) / 2
    places = centres[before] * (1 - share) + centres[after] * share
    np.testing.assert_allclose(places[8:24], np.arange(8, 24) + 0.5)


@pytest.mark.parametrize("length", [300, 5000])
def test_order_is_seen_in_level_spread_or_vibration_and_not_once_shuffled(length):
    rng, t = np.random.default_rng(0), np.arange(length)
    noise, state = rng.normal(size=(length, 2)), (t // 50 % 2)[:, None]
    for rows in (noise + 2 * state, noise * (1 + 5 * state), noise + 2 * np.sin(2.1 * t)[:, None]):
        assert is_ordered(rows)
        assert not is_ordered(rng.permutation(rows))
