from pathlib import Path

import numpy as np
import pytest
import torch
from plain import RULES, same_state, scenes
from torch import nn

from trg_torch import TRG
from trg_torch.features.images import Gradients

DATA = Path(__file__).parents[1] / "data"
X, Y, _ = scenes(0, 200)


@pytest.fixture
def saved(tmp_path):
    model = TRG(3, roots=(-1 + 1j, -1 - 1j, -6, -7))
    model.partial_fit(X, Y)
    model.save(tmp_path / "model.ckpt")
    return tmp_path / "model.ckpt"


@pytest.mark.parametrize("rule", RULES)
def test_format_1_files_open_whole_and_go_on(rule):
    """Never remake these files: they stand for what users have saved."""
    path, expected = DATA / f"format1_{rule}.ckpt", np.load(DATA / "format1_expected.npz")
    model = TRG.load(path)
    assert same_state(model, torch.load(path, weights_only=True)["state_dict"])
    scores = model.decision_function(expected["x"])
    np.testing.assert_allclose(scores, expected[f"{rule}_decision"], atol=2e-3)
    scores = model.partial_fit(expected["x"], expected["y"])
    np.testing.assert_allclose(scores, expected[f"{rule}_online"], atol=2e-3)


def test_settings_survive(saved):
    assert TRG.load(saved).settings == TRG(3, roots=(-1 + 1j, -1 - 1j, -6, -7)).settings


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_named(saved, kept):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(ValueError, match="truncated or damaged"):
        TRG.load(saved)


def test_a_flipped_bit_is_noticed(saved):
    content = bytearray(saved.read_bytes())
    content[content.index(X[0].tobytes())] ^= 1
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        TRG.load(saved)


@pytest.mark.parametrize("content", [torch.zeros(2), {"state_dict": {}}, nn.Linear(1, 1), None])
def test_a_foreign_file_is_named(saved, content):
    saved.write_text("a,b\n1,2\n") if content is None else torch.save(content, saved)
    with pytest.raises(ValueError, match="not a trg-torch checkpoint"):
        TRG.load(saved)


def test_a_newer_or_incomplete_file_is_named(saved):
    content = torch.load(saved, weights_only=True)
    del content["state_dict"]["graph.edges.moves"]
    torch.save(content, saved)
    with pytest.raises(ValueError, match=r"graph\.edges\.moves"):
        TRG.load(saved)
    content["trg_torch"]["format"] += 1
    torch.save(content, saved)
    with pytest.raises(ValueError, match=r"newer.*upgrade"):
        TRG.load(saved)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def disk_full(content, file):
        file.write(b"half")
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(torch, "save", disk_full)
    with pytest.raises(OSError, match="no space"):
        TRG(3).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_the_librarys_features_come_back_with_the_model(tmp_path):
    images = torch.rand(40, 12, 12, generator=torch.Generator().manual_seed(0))
    model = TRG(2, features=Gradients(normalize=False))
    model.partial_fit(images, torch.arange(40) % 2)
    model.save(tmp_path / "model.ckpt")
    assert torch.equal(TRG.load(tmp_path / "model.ckpt")(images), model(images))


def test_an_own_encoder_is_left_untouched_and_gets_its_weights_back(tmp_path):
    def encoder():
        return nn.Sequential(nn.Linear(4, 6), nn.BatchNorm1d(6), nn.Dropout())

    model = TRG(3, features=encoder())
    model.partial_fit(X.astype(np.float64), Y)
    assert model.features.training
    assert not model.features[1].running_mean.any()
    with pytest.raises(ValueError, match="row 1"):
        model.predict([[0, 0, 0, 0], [0, np.nan, 0, 0]])
    model.save(tmp_path / "model.ckpt")
    with pytest.raises(ValueError, match="features=Sequential"):
        TRG.load(tmp_path / "model.ckpt")
    assert torch.equal(TRG.load(tmp_path / "model.ckpt", features=encoder())(X), model(X))
