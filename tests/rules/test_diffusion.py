import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from plain import scenes
from scipy import sparse
from scipy.sparse.linalg import spsolve

from trg_datasets import DriftingClusters, choose_labels
from trg_torch import TRG, TemporalGraph
from trg_torch.rules.diffusion import class_shares, diffusion_adjacency, solve
from trg_torch.rules.diffusion.affinity import build_adjacency
from trg_torch.rules.diffusion.continuity import continuity, measure_moves


def accuracy(predicted, truth):
    return (predicted == torch.as_tensor(truth)).double().mean().item()


def nearest_label(x, y, queries):
    return y[y >= 0][torch.cdist(queries, x[y >= 0]).argmin(1)]


def view_of(x, epsilon):
    graph = TemporalGraph(epsilon, neighbours=10)
    graph(x)
    return graph.view()


@pytest.mark.parametrize("columns", [1, 7, 10, 16, 37])
def test_the_solver_matches_scipy(columns):
    view = view_of(scenes(0)[0], 0.5)
    graph = build_adjacency(view, measure_moves(view), 1.0, 2.0)
    weights = sparse.csr_array((graph.weight, graph.other, graph.start))
    assert abs(weights - weights.T).max() < 1e-12
    diagonal = 1.01 * graph.degree
    source = np.random.default_rng(0).standard_normal((len(diagonal), columns))
    expected = spsolve(sparse.csc_array(sparse.diags_array(diagonal) - weights), source)
    solution = solve(graph, diagonal, source, np.ones_like(source), 1e-7, 500)
    np.testing.assert_allclose(solution, expected.reshape(solution.shape), atol=1e-3)


def test_the_plain_functions_give_the_models_values():
    x, y, _ = scenes(0)
    model = TRG(4, eta=0.3)
    model.partial_fit(x, y)
    adjacency, labels = diffusion_adjacency(model.graph, 0.3), model.label_counts.numpy()
    assert np.array_equal(class_shares(adjacency, labels, model.graph.nodes.numpy()), model.values)
    assert not class_shares(adjacency, 0 * labels).any()


def test_spatial_weights_follow_their_formula():
    view = view_of(scenes(1)[0], 0.5)
    graph = build_adjacency(view, measure_moves(view), 1.0, 0.0)
    nodes = torch.from_numpy(view.positions).double()
    gaps, near = (part[:, 1:] for part in torch.cdist(nodes, nodes).topk(11, largest=False))
    one_way = torch.zeros(len(nodes), len(nodes)).double()
    one_way.scatter_(1, near, (-4 * (gaps / gaps[:, -1:]) ** 2).exp())
    weights = sparse.csr_array((graph.weight, graph.other, graph.start)).toarray()
    np.testing.assert_allclose(weights, one_way + one_way.T, atol=1e-9)


def test_cuts_and_shuffled_order_carry_nothing():
    x, _, truth = scenes(2, 3000, width=10, classes=8)
    lengths = np.linalg.norm(np.diff(x, axis=0), axis=1)
    moves = measure_moves(view_of(x, 1.0))
    weights = np.array([continuity(length, moves) for length in lengths])
    cut = np.diff(truth) != 0
    assert weights[cut].max() < 1e-3
    assert np.median(weights[~cut]) > 0.5
    assert measure_moves(view_of(np.random.default_rng(0).permutation(x), 1.0)).trust.max() < 0.02


@pytest.mark.parametrize(("dim", "imbalance"), [(3, 1), (100, 1), (3, 10)])
@pytest.mark.parametrize("kind", ["few", "skewed", "wrong", "all"])
def test_it_beats_the_nearest_label(dim, imbalance, kind):
    stream = DriftingClusters(dim, 7, num_frames=6000, imbalance=imbalance)
    x, truth = stream.frames, stream.targets
    y = choose_labels(truth, {"wrong": 50, "all": len(x)}.get(kind, 5), seed=0)
    if kind == "skewed":
        y[::20] = torch.where(truth[::20] == 1, 1, y[::20])
    if kind == "wrong":
        spoilt = (y >= 0).nonzero()[::5, 0]
        y[spoilt] = (y[spoilt] + 1) % 5
    model = TRG(5)
    assert model.partial_fit(x, y).isfinite().all()
    queries, answers = stream.validation(1000)
    lead = accuracy(model.predict(queries), answers)
    lead -= accuracy(nearest_label(x, y, queries), answers)
    assert lead > (-0.005 if kind == "all" else 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_class_does_not_spill_into_a_large_one(seed):
    rng = np.random.default_rng(seed)
    truth = torch.from_numpy((rng.random(3000) < 0.04).astype(int))
    x = rng.standard_normal((3000, 2)) + 3.7 * truth[:, None].numpy()
    model = TRG(2)
    model.partial_fit(x, choose_labels(truth, 6, seed=seed))
    assert accuracy(model.predict(x), truth) > 0.98


def test_a_label_reaches_the_far_end_of_a_long_track():
    along = np.arange(1500.0)
    there, back = np.c_[along, 0 * along], np.c_[along[::-1], 0 * along + 30]
    x, y = np.concatenate([there, back + np.array([200, 0])]), np.full(3000, -1)
    y[[0, 1500]] = 0, 1
    model = TRG(2, epsilon=1.2)
    model.partial_fit(x, y)
    assert model.predict(x).tolist() == [0] * 1500 + [1] * 1500


def islands(*centres):
    rng = np.random.default_rng(0)
    return np.concatenate([centre + rng.standard_normal((150, 2)) for centre in centres])


def test_an_island_without_labels_takes_a_weak_value_from_the_nearest_labelled_one():
    x, y = islands(0, 130, 100), np.full(450, -1)
    y[[10, 400]] = 0, 2
    model = TRG(4, epsilon=0.2)
    assert model.partial_fit(x, y).isfinite().all()
    assert model.predict(x).tolist() == [0] * 150 + [2] * 300
    scores = model.decision_function(x)
    assert not scores[:, [1, 3]].any()
    assert scores[150:300, 2].max() < scores[300:, 2].min()


def test_labels_that_contradict_each_other_give_even_scores():
    model = TRG(2, epsilon=0.5)
    model.partial_fit([[0.0], [0.0], [5.0]], [0, 1, -1])
    torch.testing.assert_close(model.values[:, 0], model.values[:, 1])
    assert model.values.min() > 0.4


def test_a_new_label_takes_effect_at_once_nearby():
    line = np.arange(300.0)[:, None]
    y = np.where(np.arange(300) < 200, 0, -1)
    y[0] = 1
    model = TRG(2, epsilon=1.5)
    model.partial_fit(line, y)
    here, beside = line[250:251], line[252:253]
    due = model.learnt.schedule.frames
    assert model.classify(model.partial_fit(here, [1])).item() == 0
    assert model.classify(model.partial_fit(beside)).item() == 1
    assert model.learnt.schedule.frames == due  # no global solve came between
    assert model.predict(beside).item() == 1


def test_solves_are_amortised(monkeypatch):
    x, _, truth = scenes(3, 5000)
    model, calls = TRG(3), []
    solver = model.learnt._solve
    monkeypatch.setattr(model.learnt, "_solve", lambda *a: calls.append(1) or solver(*a))
    model.partial_fit(x, truth)
    assert 5 < len(calls) < 40


def test_the_scale_of_the_features_does_not_matter():
    x, y, _ = scenes(4)
    small, large = (TRG(3, epsilon=0.5 * s).partial_fit(x * s, y) for s in (2.0**-40, 2.0**40))
    assert torch.equal(small, large)


def test_suggestions_cover_the_classes_that_have_no_label():
    x, _, truth = scenes(5, 3000, width=8, classes=8)
    model = TRG(8)
    model.partial_fit(x)
    assert len(set(truth[model.suggest_labels(8)])) == 8

    y = np.where((truth < 6) & (np.arange(3000) % 10 == 0), truth, -1)
    model = TRG(8)
    model.partial_fit(x, y)
    assert set(truth[model.suggest_labels(2)]) == {6, 7}
    everything = model.suggest_labels(10**6).tolist()
    assert len(set(everything)) == len(everything) == (model.label_counts.sum(1) == 0).sum()
    assert (y[everything] == -1).all()


def test_the_example_learns_digits_behind_its_own_encoder():
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "encoder_in_front.py")
    assert example["main"](steps=30, clips=60) > 0.4
