"""What holds for every rule."""

import copy
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from plain import RULES, same_state, scenes
from torch import nn

from trg_torch import TRG, DivergenceError
from trg_torch.rules import base
from trg_torch.shared_graph import SharedGraph

X, Y, TRUTH = scenes(0, 1500)
VARIANTS = {
    "given": {"epsilon": 0.6, "sigma": 2.0},
    "auto": {},
    "capped": {"epsilon": 0.4, "max_nodes": 60, "adaptive_radius": True},
}


@pytest.fixture(params=RULES)
def rule(request):
    return request.param


@pytest.fixture(params=VARIANTS)
def fresh(request, rule):
    return lambda: TRG(3, rule, **VARIANTS[request.param])


@pytest.fixture
def trained(fresh):
    model = fresh()
    model.partial_fit(X[:700], Y[:700])
    return model


def assert_twins(model, twin):
    assert torch.equal(model.decision_function(X), twin.decision_function(X))
    assert torch.equal(model.partial_fit(X[700:], Y[700:]), twin.partial_fit(X[700:], Y[700:]))
    assert same_state(model, twin)


def test_it_learns(trained):
    assert (trained.predict(X[700:]).numpy() == TRUTH[700:]).mean() > 0.7


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:epsilon=")
def test_any_cutting_gives_the_same_result(fresh, seed):
    x, y, _ = scenes(seed, 1300, width=[2, 5, 50][seed], labelled=[0.01, 0.1, 1][seed], spread=0.2)
    cuts = np.sort([*np.random.default_rng(seed).integers(1300, size=25), *range(40), 1024, 1024])
    whole, pieces, scores = fresh(), fresh(), []
    for part, labels in zip(np.split(x, cuts), np.split(y, cuts), strict=True):
        scores.append(pieces.partial_fit(part, labels))
        pieces.predict(x[:3])
    assert torch.equal(torch.cat(scores), whole.partial_fit(x, y))
    assert same_state(whole, pieces)
    assert torch.equal(whole.values, pieces.values)


@pytest.mark.parametrize("step", [5, 100, 900])
def test_a_score_sees_neither_its_own_label_nor_the_future(fresh, step):
    x, y = X.copy(), Y.copy()
    x[step + 1 :] *= -3
    y[step:] = (TRUTH[step:] + 1) % 3
    usual, changed = fresh().partial_fit(X, Y), fresh().partial_fit(x, y)
    assert torch.equal(usual[: step + 1], changed[: step + 1])
    assert not torch.equal(usual[step + 1], changed[step + 1])


def test_predicting_changes_nothing(trained):
    twin = copy.deepcopy(trained)
    trained.predict(X), trained.suggest_labels(3), trained.values.zero_()
    scores = trained.predict_sequence(X[::-1] * 1.1)
    assert torch.equal(scores, copy.deepcopy(twin).partial_fit(X[::-1] * 1.1))
    assert_twins(trained, twin)


@pytest.mark.parametrize("way", ["deepcopy", "pickle", "state_dict", "used", "save", "half"])
def test_a_copy_goes_on_like_the_original(trained, fresh, way, tmp_path):
    if way == "pickle":
        twin = pickle.loads(pickle.dumps(trained))
    elif way == "save":
        trained.save(tmp_path / "model.ckpt")
        twin = TRG.load(tmp_path / "model.ckpt")
    elif way in ("state_dict", "used"):
        file, twin = io.BytesIO(), fresh()
        torch.save(nn.Sequential(trained).state_dict(), file)
        if way == "used":
            twin.partial_fit(-X, Y), twin.predict(X)
        nn.Sequential(twin).load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    else:
        twin = copy.deepcopy(trained)
    if way == "half":
        nn.Sequential(twin).half().bfloat16().float().to("cpu")
    assert_twins(trained, twin)


def test_a_state_dict_with_other_classes_is_refused(trained, rule):
    with pytest.raises(RuntimeError, match="saved settings"):
        TRG(4, rule).load_state_dict(trained.state_dict())


def with_value(array, index, value):
    changed = array.astype(np.float64)
    changed[index] = value
    return changed


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (with_value(X, (1203, 2), np.nan), Y, "nan in row 1203, column 2"),
        (with_value(X, (7, 0), -np.inf), Y, "-inf in row 7"),
        (with_value(X, (7, 0), 1e200), Y, "row 7"),
        (X[:, :3], Y, r"shape \(1500, 3\).*4 features"),
        (X[0], Y[:1], r"got \(4,\).*x\[None\]"),
        (X, Y[:-1], r"shape \(1499,\).*1500 frames"),
        (X, with_value(Y, 1400, 3), "row 1400"),
        (X, with_value(Y, 9, -2), "row 9"),
        (X, with_value(Y, 9, 0.5), "row 9"),
        (X, with_value(Y, 9, np.nan), "row 9"),
        (X, Y.astype(str), "real numbers"),
        (X.astype(complex), Y, "real numbers"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(rule, x, y, message):
    model = TRG(3, rule)
    model.partial_fit(X[:50], Y[:50])
    before = model.state_dict()
    with pytest.raises(ValueError, match=message):
        model.partial_fit(x, y)
    assert same_state(model, before)


def test_divergence_names_the_step_and_changes_nothing(rule):
    y = np.where(np.arange(1500) < 1100, -1, TRUTH)
    model = TRG(3, rule, 0.5, lam=1e-6)
    model.partial_fit(X[:300], y[:300])
    before = model.state_dict()
    with pytest.raises(DivergenceError, match=r"step 11\d\d .*raise \|λ\|"):
        model.partial_fit(X[300:], y[300:])
    assert same_state(model, before)


@pytest.mark.parametrize("frames", [1, 30, 800])
def test_an_interrupt_at_the_last_moment_changes_nothing(trained, frames, monkeypatch):
    twin, advance = copy.deepcopy(trained), base.Rule.advance

    def interrupted(self, graph, *rest):
        scores = advance(self, graph, *rest)
        if graph.num_frames == 700 + frames:
            raise KeyboardInterrupt
        return scores

    with monkeypatch.context() as patch:
        patch.setattr(base.Rule, "advance", interrupted)
        with pytest.raises(KeyboardInterrupt):
            trained.partial_fit(X[:frames] + 0.3, 2 - TRUTH[:frames])
    assert same_state(trained, twin)
    assert_twins(trained, twin)


WHOLE = np.round(X[:200] * 4 + 100).astype(np.float32)
READ_ONLY = WHOLE.copy()
READ_ONLY.flags.writeable = False
FORMS = {
    "uint8": torch.tensor(WHOLE).byte(),
    "int64": WHOLE.astype(np.int64),
    "float64": torch.tensor(WHOLE).double(),
    "half": torch.tensor(WHOLE).half(),
    "bfloat16": torch.tensor(WHOLE).bfloat16(),
    "big-endian": WHOLE.astype(">f4"),
    "read-only": READ_ONLY,
    "non-contiguous": torch.tensor(WHOLE.T.copy()).T,
    "requires_grad": torch.tensor(WHOLE, requires_grad=True),
    "list": WHOLE.tolist(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_input_gives_the_same_scores(rule, form):
    usual, other = TRG(3, rule, 2.0), TRG(3, rule, 2.0)
    assert torch.equal(usual.partial_fit(WHOLE, Y[:200]), other.partial_fit(FORMS[form], Y[:200]))
    assert torch.equal(usual.predict(WHOLE), other.predict(FORMS[form]))


def test_the_model_keeps_no_reference_to_the_callers_frames(fresh):
    model, twin, buffer = fresh(), fresh(), X[:1].copy()
    for t in range(70):
        buffer[:] = X[t]
        model.partial_fit(buffer, Y[t : t + 1])
    twin.partial_fit(X[:70], Y[:70])
    assert same_state(model, twin)


def test_empty_unlabelled_and_constant_streams(fresh):
    model = fresh()
    assert model.partial_fit(X[:0], Y[:0]).shape == model.predict_sequence(X[:0]).shape == (0, 3)
    assert model.predict(X[:2]).tolist() == [-1, -1]
    assert model.suggest_labels(2).tolist() == []
    still = X[:1].repeat(200, 0)
    assert not model.partial_fit(still).any()
    assert model.predict(X[:2]).tolist() == [-1, -1]
    assert model.predict(X[:0]).shape == (0,)
    assert model.partial_fit(still, np.full(200, 2)).isfinite().all()
    assert model.graph.num_nodes == 1
    assert model.predict(X[:2]).tolist() == [2, 2]


def test_frames_given_to_the_graph_alone_do_not_stall_the_model(rule):
    model = TRG(3, rule, 0.6)
    model.partial_fit(X[:200], TRUTH[:200])
    model.graph(X[200:900])
    assert model.partial_fit(X[900:], Y[900:]).isfinite().all()
    assert model.values.shape == (model.graph.num_nodes, 3)


def test_a_far_query_gives_finite_scores(trained):
    for size in (1e6, 1e30):
        assert trained.decision_function(np.full((1, 4), size)).isfinite().all()
        assert trained.predict_sequence(np.full((3, 4), size)).isfinite().all()


@pytest.mark.parametrize("most", [2, 9, 100])
def test_merging_keeps_every_label(rule, most):
    model = TRG(3, rule, 0.3, max_nodes=most, lam=0.1)
    model.partial_fit(X, Y)
    assert model.graph.num_nodes <= most
    assert model.label_counts.sum(0).tolist() == np.bincount(Y[Y >= 0]).tolist()
    assert model.values.isfinite().all()


def test_cpu_inputs_work_under_another_default_device(fresh, tmp_path):
    usual, x, y = fresh(), torch.tensor(X), torch.tensor(Y)
    expected = usual.partial_fit(x, y), usual.predict(x), usual.suggest_labels(2)
    with torch.device("meta"):
        model = fresh()
        scores = model.partial_fit(x, y)
        model.save(tmp_path / "model.ckpt")
        model = TRG.load(tmp_path / "model.ckpt")
        actual = scores, model.predict(x), model.suggest_labels(2)
    assert all(map(torch.equal, actual, expected))


def test_inference_mode_leaves_a_usable_model(trained):
    twin = copy.deepcopy(trained)
    with torch.inference_mode():
        trained.predict(X)
    assert_twins(trained, twin)
    assert torch.equal(trained.predict(X), twin.predict(X))


@pytest.mark.cuda
def test_cuda_gives_the_cpus_result(fresh):
    cpu, gpu, x = fresh(), fresh().cuda(), torch.tensor(X)
    scores = gpu.partial_fit(x.cuda(), torch.tensor(Y).cuda())
    assert scores.is_cuda
    assert gpu.graph.nodes.is_cuda
    assert torch.equal(scores.cpu(), cpu.partial_fit(x, Y))
    assert torch.equal(gpu.predict(x.cuda()).cpu(), cpu.predict(x))
    assert same_state(gpu.cpu(), cpu)


@pytest.mark.parametrize(
    "settings",
    [
        {"num_classes": 0},
        {"num_classes": 10**9},
        {"rule": "best"},
        {"epsilon": -1},
        {"epsilon": float("nan")},
        {"sigma": 0},
        {"eta": 2},
        {"rho": 1.5},
        {"lam": 0},
        {"max_nodes": 1},
        {"features": "gradients"},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        TRG(**{"num_classes": 3, **settings})


def test_frames_past_the_width_limit_are_refused():
    with pytest.raises(ValueError, match="65,536"):
        TRG(2).partial_fit(torch.zeros(1, 65_537))


def test_models_on_a_shared_graph_give_what_each_gives_alone():
    options = [{"rule": "paper", "rho": 3}, {"rule": "paper", "rho": 14, "tau": 6}, {}, {"eta": 0}]
    labels = [Y, TRUTH, Y, np.where(TRUTH == 1, -1, Y)]
    together = SharedGraph([TRG(3, **settings) for settings in options])
    outputs = together.partial_fit(X, labels), together.predict(-X), together.predict_sequence(-X)
    for index, settings in enumerate(options):
        alone = TRG(3, **settings)
        assert torch.equal(outputs[0][index], alone.partial_fit(X, labels[index]))
        assert torch.equal(outputs[1][index], alone.predict(-X))
        assert torch.equal(outputs[2][index], alone.classify(alone.predict_sequence(-X)))
    with pytest.raises(ValueError, match="share a graph"):
        SharedGraph([TRG(3, epsilon=1), TRG(3, epsilon=2)])


def test_one_model_diverging_on_a_shared_graph_leaves_the_others_alone():
    together, alone = SharedGraph([TRG(3, "paper", lam=1e-6), TRG(3)]), TRG(3)
    wild, calm = together.partial_fit(X, [Y, Y])
    assert wild.isnan().all()
    assert torch.equal(calm, alone.partial_fit(X, Y))
    assert together.diverged == {0}
    assert together.predict(X)[0] is together.predict_sequence(X)[0] is None


def test_the_core_loads_no_heavy_library():
    heavy = {"lightning", "matplotlib", "torchvision", "torchaudio", "trg_datasets", "pandas"}
    code = f"import sys; from trg_torch import *; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
