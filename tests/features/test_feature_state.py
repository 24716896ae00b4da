"""Features that remember earlier frames, and what else a model keeps of its input."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from plain import RunningMean, same_state, scenes
from torch import nn

from trg_torch import TRG, DivergenceError
from trg_torch.features import encoding
from trg_torch.shared_graph import SharedGraph

X, Y, TRUTH = scenes(0, 400)
VECTORS = RunningMean()(torch.tensor(X))
TABLE = pd.DataFrame(X, columns=["a", "b", "c", "d"])


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(encoding, "_BATCH", 64)


def started(**options):
    model = TRG(3, features=RunningMean(), **options)
    model.partial_fit(X[:200], Y[:200])
    return model


def test_the_state_carries_over_calls_and_batches():
    model, buffer, scores = TRG(3, features=RunningMean()), X.copy(), []
    for rows in np.split(np.arange(400), [0, 1, 3, 3, 250]):
        part = buffer[rows]
        scores.append(model.partial_fit(part, Y[rows]))
        part[:] = 0  # the state must be no view of this
        model.predict(X[:9]), model.predict_sequence(X[:9])
    assert torch.equal(torch.cat(scores), TRG(3).partial_fit(VECTORS, Y))


def test_predict_starts_from_rest_and_predict_sequence_goes_on():
    model, plain = started(), TRG(3)
    plain.partial_fit(VECTORS[:200], Y[:200])
    assert torch.equal(model(X[200:]), plain(RunningMean()(torch.tensor(X[200:]))))
    assert torch.equal(model.predict_sequence(X[200:]), plain.predict_sequence(VECTORS[200:]))
    assert torch.equal(encoding.encode(RunningMean(), X, torch.device("cpu")), VECTORS)
    model.add_labels(X[:90], Y[100:190]), plain.add_labels(VECTORS[:90], Y[100:190])
    assert torch.equal(model.label_counts, plain.label_counts)
    assert torch.equal(model.partial_fit(X[200:]), plain.partial_fit(VECTORS[200:]))


def test_a_failure_rolls_the_state_back():
    model = TRG(3, "paper", 0.5, lam=1e-6, features=RunningMean())
    model.partial_fit(X[:200])
    before = model.state_dict()
    with pytest.raises(ValueError, match="label 7"):
        model.partial_fit(X[200:], np.full(200, 7))
    with pytest.raises(DivergenceError):
        model.partial_fit(X[200:], TRUTH[200:])
    assert same_state(model, before)


@pytest.mark.parametrize("way", ["deepcopy", "pickle", "state_dict", "save", "half"])
def test_a_copy_goes_on_like_the_original(way, tmp_path):
    model = started()
    if way == "state_dict":
        twin = TRG(3, features=RunningMean())
        nn.Sequential(twin).load_state_dict(nn.Sequential(model).state_dict())
    elif way == "save":
        model.save(tmp_path / "model.ckpt")
        twin = TRG.load(tmp_path / "model.ckpt", features=RunningMean())
    else:
        twin = pickle.loads(pickle.dumps(model)) if way == "pickle" else copy.deepcopy(model)
        twin = twin.half() if way == "half" else twin
    assert torch.equal(twin.partial_fit(X[200:], Y[200:]), model.partial_fit(X[200:], Y[200:]))


def test_a_state_dict_at_rest_puts_the_features_at_rest():
    model, fresh = started(), TRG(3, features=RunningMean())
    assert fresh.state_dict().keys() == TRG(3).state_dict().keys()
    model.load_state_dict(fresh.state_dict())
    assert torch.equal(model.partial_fit(X, Y), fresh.partial_fit(X, Y))


def test_a_state_is_refused_by_a_model_whose_features_have_none():
    with pytest.raises(RuntimeError, match=r"input_state\.recent"):
        TRG(3).load_state_dict(started().state_dict())


def test_models_on_a_shared_graph_share_the_state():
    together = SharedGraph([TRG(3, features=RunningMean()) for _ in range(2)])
    together.partial_fit(X[:200], [Y[:200]] * 2)
    assert torch.equal(together.partial_fit(X[200:], [None] * 2)[1], started().partial_fit(X[200:]))


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_only_features_that_accept_missing_values_get_nan(device):
    x, features = torch.tensor(X).to(device), RunningMean()
    x[130, 1] = torch.nan
    model = TRG(3, features=features).to(device)
    for call in (model.partial_fit, lambda x: encoding.encode(features, x, x.device)):
        with pytest.raises(ValueError, match="NaN or Inf in row 130"):
            call(x)
    features.accepts_missing = True
    assert model.partial_fit(x, Y).isfinite().all()
    x[300, 0] = torch.inf
    with pytest.raises(ValueError, match="holds Inf in row 300"):
        model.partial_fit(x)


@pytest.mark.parametrize("features", [None, RunningMean()])
def test_columns_are_matched_by_name(features, tmp_path):
    model, plain = TRG(3, features=features), TRG(3, features=features)
    model.partial_fit(TABLE[:200], Y[:200]), plain.partial_fit(X[:200], Y[:200])
    model.save(tmp_path / "model.ckpt")
    model = TRG.load(tmp_path / "model.ckpt", features=features)
    assert model.column_names == ("a", "b", "c", "d")
    shuffled = TABLE[["c", "a", "d", "b"]].assign(note="text")
    for unnamed in (X, pd.DataFrame(X)):
        assert torch.equal(model(unnamed), plain(X))
    assert torch.equal(model(shuffled), plain(X))
    assert torch.equal(model.partial_fit(shuffled, Y), plain.partial_fit(X, Y))
    with pytest.raises(ValueError, match=r"lacks the columns 'b'.*'B'"):
        model.predict(TABLE.rename(columns={"b": "B"}))
    with pytest.raises(ValueError, match="several columns are named 'a'"):
        model.predict(TABLE[["a", "b", "c", "d", "a"]])


def test_numbered_columns_are_matched_too():
    model, table = TRG(3), pd.DataFrame(X)
    model.partial_fit(table, Y)
    assert torch.equal(model(table[[3, 1, 0, 2]]), model(X))


def test_only_frames_that_were_learnt_fix_the_names():
    model = TRG(3)
    model.predict(TABLE), model.predict_sequence(TABLE)
    with pytest.raises(ValueError, match="label 7"):
        model.partial_fit(TABLE, np.full(400, 7))
    assert model.column_names is None
