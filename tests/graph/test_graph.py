"""The graph's decisions against an exact frame-by-frame search, on both search paths."""

import warnings
from collections import Counter
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import torch
from plain import nearest_others, plain_net, same_state, scenes

from trg_torch import TemporalGraph
from trg_torch.graph import growth
from trg_torch.graph.scales import estimate_scales
from trg_torch.graph.search import blocks

pytestmark = pytest.mark.filterwarnings("ignore:epsilon=")


@pytest.fixture(params=["sketch", "cdist", pytest.param("cuda", marks=pytest.mark.cuda)])
def make(request, monkeypatch):
    """Builds graphs that search in one way only. Small blocks make short streams span many."""
    monkeypatch.setattr(growth, "BLOCK", 64)
    monkeypatch.setattr(blocks, "_NODE_TILE", 100)
    if request.param == "cdist":
        monkeypatch.setattr(growth.Growth, "_uses_blocks", lambda *_: True)
    device = "cuda" if request.param == "cuda" else "cpu"
    return lambda *args, **options: TemporalGraph(*args, **options).to(device)


def assert_exact(graph, x, epsilon, adaptive=False):
    born, path = plain_net(x, epsilon, adaptive)
    assert graph(x).tolist() == path
    assert np.array_equal(graph.nodes.cpu(), x[born])
    moves = Counter((now, before) for before, now in pairwise(path))
    assert graph.temporal_edges.tolist() == sorted([*edge, n] for edge, n in moves.items())
    nodes, k = x[born].astype(np.float64), graph.neighbours.shape[1]
    for node, neighbours in enumerate(graph.neighbours.tolist()):
        expected = [j for j, _ in nearest_others(nodes, node, k)]
        assert neighbours == expected + [-1] * (k - len(expected))


def awkward_streams():
    rng = np.random.default_rng(0)
    x = scenes(0, 500, 6)[0]
    far = x.astype(np.float64)
    far[200:300] += 1e9
    wild = x.copy()
    wild[[150, 300, 301]] *= 1e30
    return {
        "plain": (x, 0.8),
        "wide": (scenes(1, 400, 200)[0], 6.0),
        "offset": (rng.integers(512_000, 513_000, (400, 2)).astype(np.float32), 40.0),
        "far apart": (far, 0.8),
        "outliers": (wild, 0.8),
        "ties": (rng.integers(0, 7, (500, 3)).astype(np.float32), 1.0),
        "tiny": (x * np.float32(1e-25), 0.8e-25),
        "huge": (x.astype(np.float64) * 1e100, 0.8e100),
        "finer than float32": (1 + x.astype(np.float64) * 1e-10, 0.8e-10),
        "zero radius": (rng.integers(0, 12, (300, 2)).astype(np.float32), 0.0),
    }


@pytest.mark.parametrize("name", awkward_streams())
def test_decisions_are_those_of_an_exact_search(make, name):
    x, epsilon = awkward_streams()[name]
    graph = make(epsilon)
    assert_exact(graph, x, epsilon)
    queries = np.concatenate([x[::7], x[::11] * 1.01, x[:2] * 1e6])
    gaps = np.linalg.norm(queries[:, None] - graph.nodes.double().cpu().numpy(), axis=2)
    assert graph.nearest(queries).tolist() == gaps.argmin(1).tolist()


@pytest.mark.parametrize("seed", range(6))
def test_random_settings_stay_exact(make, seed):
    rng = np.random.default_rng(seed)
    width, adaptive = int(rng.choice([1, 3, 40, 150])), bool(seed % 2)
    epsilon = rng.uniform(0.1, 0.6) * width**0.5
    graph = make(epsilon, neighbours=int(rng.integers(1, 12)), adaptive_radius=adaptive)
    assert_exact(graph, scenes(seed, 400, width)[0], epsilon, adaptive)


def test_reduced_matmul_precision_and_autocast_change_nothing(make):
    torch.set_float32_matmul_precision("medium")
    try:
        graph = make(6.0)
        with torch.autocast(graph.device.type):
            assert_exact(graph, scenes(1, 400, 200)[0], 6.0)
    finally:
        torch.set_float32_matmul_precision("highest")


def cdist_with_mantissa(bits):
    """torch.cdist's matrix product, on hardware that cuts its factors to that many bits."""

    def cdist(a, b):
        (a2, a1), (b2, b1) = ((p.square().sum(1, True), p.new_ones(len(p), 1)) for p in (a, b))
        factors = torch.cat([-2 * a, a2, a1], 1), torch.cat([b, b1, b2], 1)
        left, right = ((f.view(torch.int32) & -(1 << 23 - bits)).view(f.dtype) for f in factors)
        return (left.double() @ right.double().T).float().clamp_min(0).sqrt()

    return cdist


@pytest.mark.parametrize(
    ("device", "precision", "bits"),
    [
        ("cpu", "bf16", 7),
        ("cpu", "tf32", 10),
        pytest.param("cuda", "tf32", 10, marks=pytest.mark.cuda),
    ],
)
def test_the_margin_for_reduced_precision_is_needed_and_enough(
    device, precision, bits, monkeypatch, request
):
    # In tight clusters far from the centre, the rounding error dwarfs the distances that matter.
    x = scenes(0, 500, 6, spread=0.05)[0]
    backend = torch.backends.cuda if device == "cuda" else torch.backends.mkldnn
    request.addfinalizer(
        partial(setattr, backend.matmul, "fp32_precision", backend.matmul.fp32_precision)
    )
    backend.matmul.fp32_precision = precision
    monkeypatch.setattr(torch, "cdist", cdist_with_mantissa(bits))
    monkeypatch.setattr(growth, "BLOCK", 64)
    monkeypatch.setattr(growth.Growth, "_uses_blocks", lambda *_: True)
    assert_exact(TemporalGraph(0.08).to(device), x, 0.08)
    monkeypatch.setitem(blocks._REDUCED_PRECISION_ERROR, precision, 0.0)
    with pytest.raises(AssertionError):
        assert_exact(TemporalGraph(0.08).to(device), x, 0.08)


def test_each_device_has_the_margin_of_its_own_precision():
    cpu, cuda = torch.device("cpu"), torch.device("cuda")
    exact = blocks._relative_error(8, cuda)
    torch.set_float32_matmul_precision("medium")  # bfloat16 on a CPU, and TF32 on CUDA
    try:
        margins = [blocks._relative_error(8, device) - exact for device in (cpu, cuda)]
    finally:
        torch.set_float32_matmul_precision("highest")
    assert margins == pytest.approx([2**-5, 2**-8])


def test_a_shortlist_that_overflows_is_fetched_again():
    nodes = np.random.default_rng(0).standard_normal((900, 3)).astype(np.float32)
    shortlist = blocks.BlockSearch().shortlist(
        nodes[:50], nodes, 1, torch.device("cpu"), reach=np.full(900, np.inf)
    )
    assert shortlist.nodes.tolist() == [*range(900)] * 50


def test_unstructured_data_is_handed_to_cdist_and_stays_exact(monkeypatch):
    calls, cdist = [], torch.cdist
    monkeypatch.setattr(torch, "cdist", lambda a, b: calls.append(len(a)) or cdist(a, b))
    x = np.random.default_rng(0).standard_normal((1000, 400)).astype(np.float32)
    graph = TemporalGraph(25.5)
    assert_exact(graph, x, 25.5)
    while_learning, queries = len(calls), x[:200, ::-1].astype(np.float64)
    expected = cdist(torch.from_numpy(queries), graph.nodes.double()).argmin(1)
    assert torch.equal(graph.nearest(queries), expected)
    assert 0 < while_learning < len(calls)


def test_the_last_node_wins_over_a_nearer_one():
    assert TemporalGraph(1.0)([[0.0], [1.5], [0.6], [-0.2], [0.9]]).tolist() == [0, 1, 1, 0, 0]


def test_float32_values_that_cdist_confuses_are_two_nodes(make):
    graph = make(50.0)
    for value, node in [(512695.0, 0), (512804.0, 1), (512695.0, 0)]:
        assert graph(torch.tensor([[value]])).item() == node


def test_float64_frames_after_float32_are_not_rounded():
    graph = TemporalGraph(1e-12)
    graph(torch.ones(1, 1))
    assert graph(np.array([[1 + 1e-10]])).item() == 1
    assert graph.nodes.tolist() == [[1.0], [1 + 1e-10]]


def test_adaptive_radii_are_smaller_where_frames_are_dense():
    rng = np.random.default_rng(0)
    x = rng.permutation(np.concatenate([rng.uniform(0, 2, 2000), rng.uniform(10, 30, 100)]))
    graph = TemporalGraph(0.5, adaptive_radius=True)
    graph(x[:, None])
    dense = graph.nodes[:, 0] < 5
    assert graph.radii[dense].max() < graph.radii[~dense].min()
    assert dense.sum() > 8


@pytest.mark.parametrize("width", [1, 3, 100])
def test_automatic_scales_follow_the_units_of_the_features(width):
    x = scenes(2, 1500, width)[0].astype(np.float64)
    graphs = [TemporalGraph() for _ in range(3)]
    for graph, scale in zip(graphs, (1, 1e-6, 1e6), strict=True):
        graph((x + 100) * scale)
        assert graph.epsilon == pytest.approx(graphs[0].epsilon * scale, rel=0.02)
        assert 30 < graph.num_nodes < 0.9 * len(x)
    mean_distance = torch.pdist(torch.from_numpy(x[:1024])).mean().item()
    assert graphs[0].sigma == pytest.approx(mean_distance, rel=0.01)
    assert estimate_scales(x[:1024]) == pytest.approx((graphs[0].epsilon, graphs[0].sigma), 0.02)


def test_a_still_start_does_not_spoil_the_automatic_radius():
    x = scenes(3, 1200)[0]
    plain, late = TemporalGraph(), TemporalGraph()
    plain(x)
    late(np.concatenate([x[:1].repeat(3000, 0), x]))
    assert late.epsilon == plain.epsilon > 0


def test_one_frame_at_a_time_gives_the_same_graph_with_automatic_scales():
    x = scenes(4, 1100)[0]
    whole, trickle = TemporalGraph(), TemporalGraph()
    assert whole(x).tolist() == [trickle(frame[None]).item() for frame in x]
    assert same_state(whole, trickle)


def test_a_capped_graph_keeps_its_counts_and_nearly_exact_neighbours(make):
    x = scenes(5, 900)[0]
    graph = make(0.3, max_nodes=150)
    placed = graph(x).cpu()
    nodes = graph.nodes.double().cpu().numpy()
    assert 130 <= len(nodes) <= 150
    moves = Counter((now, before) for before, now in pairwise(placed.tolist()))
    assert graph.temporal_edges.tolist() == sorted([*edge, n] for edge, n in moves.items())
    assert np.linalg.norm(nodes[placed] - x, axis=1).mean() < 0.6
    overlaps = [
        len({j for j, _ in nearest_others(nodes, node, 5)} & set(neighbours))
        for node, neighbours in enumerate(graph.neighbours.tolist())
    ]
    assert np.mean(overlaps) > 4.5


def test_an_automatic_radius_never_warns():
    graph = TemporalGraph()
    x = np.random.default_rng(0).standard_normal((10_000, 3))
    x[:1100] *= 1e-3  # a quiet start, as when a sensor lies on a table
    with warnings.catch_warnings(action="error"):
        graph(x)
    assert graph.num_nodes > 0.9 * len(x)


def test_a_long_capped_stream_widens_only_an_automatic_radius():
    x = np.random.default_rng(0).standard_normal((20_000, 3))
    x[:1100] *= 1e-3
    whole, pieces = TemporalGraph(max_nodes=200), TemporalGraph(max_nodes=200)
    whole(x)
    pieces(x[:3000])
    early = pieces.epsilon
    for part in np.array_split(x[3000:], 7):
        pieces(part)
    assert same_state(whole, pieces)
    assert early < 0.01 < 0.3 < whole.epsilon
    newest = whole.view().first_frame[-20:]
    assert len(x) - newest[0] > 4 * len(newest)
    given = TemporalGraph(early, max_nodes=200)
    given(x[:6000])
    assert given.epsilon == early


def test_a_capped_graph_has_bounded_edges():
    graph = TemporalGraph(0.0, max_nodes=80)
    graph(np.random.default_rng(0).integers(0, 80, (20 * 1024, 1)))
    assert len(graph.temporal_edges) <= 16 * 80


def test_the_node_limit_is_refused_with_the_mend(monkeypatch):
    monkeypatch.setattr(growth, "MAX_NODES", 10)
    graph = TemporalGraph(0.1)
    with pytest.raises(ValueError, match=r"limit of 10 nodes.*max_nodes"):
        graph(np.arange(20.0)[:, None])
    assert graph.num_nodes == 0


@pytest.mark.parametrize(("epsilon", "problem"), [(1e-6, "every frame"), (1e3, "single node")])
def test_a_useless_radius_warns_once_with_a_value_that_works(epsilon, problem, recwarn):
    x = scenes(6)[0]
    graph = TemporalGraph(epsilon)
    with pytest.warns(UserWarning, match=problem) as caught:
        graph(x)
    graph(x)
    better = TemporalGraph(float(str(caught[0].message).split("try epsilon=")[1].split()[0]))
    better(x)
    assert 3 < better.num_nodes < 0.9 * len(x)
    assert not recwarn


def test_sharding_without_a_process_group_says_what_to_do():
    with pytest.raises(RuntimeError, match="init_process_group"), TemporalGraph().sharded():
        pass
