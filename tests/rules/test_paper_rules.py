"""The reference rule against the authors' program, and the paper's against a plain loop."""

from pathlib import Path

import numpy as np
import pytest
import torch
from plain import plain_paper, scenes

from trg_torch import TRG


@pytest.fixture(params=["blobs", "digits"])
def trace(request):
    if request.param == "blobs":
        return np.load(Path(__file__).parents[1] / "data" / "blobs.npz")
    return np.load(request.getfixturevalue("shared") / "traces" / "digits.npz")


def test_reference_matches_the_authors_program(trace):
    names = "tau", "lam", "eta", "rho", "epsilon", "sigma", "num_classes"
    model = TRG(rule="reference", roots=trace["roots"], **{n: trace[n].item() for n in names})
    midpoints, ends = [], []
    for _ in range(trace["epochs"]):
        for x, y in zip(trace["x"], trace["y"], strict=True):
            midpoints.append(model.partial_fit(x[None], y[None])[0])
            ends.append(model.state[:, 0])
    assert np.array_equal(model.graph.nodes, trace["nodes"])
    assert model.graph.temporal_edges.tolist() == sorted(trace["temporal_edges"].tolist())
    assert np.array_equal(model.label_counts.sum(1), trace["node_label_counts"])
    ours = torch.stack(midpoints), torch.stack(ends), model.values, model.state.T
    names = "midpoint_output", "end_output", "node_values", "final_state"
    for actual, name in zip(ours, names, strict=True):
        np.testing.assert_allclose(actual, trace[name], rtol=0, atol=1e-10)


CELLS = [
    {"roots": (-0.1, -6, -6.5, -7.4), "tau": 12.0, "lam": 0.01},
    {"roots": (-0.3, -4.0), "tau": 1.0, "lam": -2.0},
    {"roots": (-1 + 1j, -1 - 1j, -2, -2), "tau": 2.0, "lam": 0.5},
]


@pytest.mark.parametrize("seed", range(6))
def test_paper_matches_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    x, y, _ = scenes(seed, 250, labelled=0.2)
    y[rng.integers(250, size=20)] = 1  # some nodes get labels of two classes
    settings = CELLS[seed % 3] | {
        "eta": rng.uniform(0, 0.6),
        "gamma": rng.uniform(0, 1),
        "rho": [5, 1, 0, 12, 3, 7][seed],
        "epsilon": 0.9,
        "sigma": rng.uniform(0.5, 3),
    }
    outputs, values = plain_paper(np.tile(x, (2, 1)), np.tile(y, 2), 3, **settings)
    model = TRG(3, "paper", **settings)
    scores = torch.cat([model.partial_fit(x, y) for _ in range(2)])
    assert np.abs(outputs).max() > 0.01
    np.testing.assert_allclose(scores, outputs, rtol=0, atol=1e-10)
    np.testing.assert_allclose(model.values, values, rtol=0, atol=1e-10)
