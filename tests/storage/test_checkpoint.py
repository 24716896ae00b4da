import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import torch
from plain import RULES, same_state, scenes
from torch import nn

from trg_torch import TRG
from trg_torch.features.images import Gradients
from trg_torch.storage.feature_modules import describe_features, rebuild_features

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


@pytest.fixture
def chain(monkeypatch):
    """A feature module of the library whose settings hold other modules."""

    class Chain(nn.Sequential):
        def __init__(self, stages, gain):
            super().__init__(*stages)
            self.gain = gain

        def settings(self):
            return {"stages": list(self), "gain": self.gain}

    home = ModuleType("trg_torch.features.chain")
    Chain.__module__, home.Chain = home.__name__, Chain
    monkeypatch.setitem(sys.modules, home.__name__, home)
    return Chain


def test_nested_features_come_back(chain, tmp_path):
    TRG(2, features=chain([chain([Gradients(normalize=False)], (1, 2))], np.float32(3))).save(
        tmp_path / "model.ckpt"
    )
    assert torch.load(tmp_path / "model.ckpt", weights_only=True)["trg_torch"]["format"] == 3
    loaded = TRG.load(tmp_path / "model.ckpt").features
    assert (type(loaded), loaded.gain, loaded[0].gain) == (chain, 3.0, (1, 2))
    assert (type(loaded[0][0]), loaded[0][0].normalize) == (Gradients, False)


def test_an_own_encoder_inside_the_librarys_must_be_passed(chain):
    with pytest.raises(ValueError, match=r"features=Chain\("):
        rebuild_features(describe_features(chain([nn.Linear(1, 1)], 1)))


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("this", "s"),
        ("torch.nn", "Identity"),
        ("trg_torch.features.images", "Tensor"),
        ("trg_torch.features.input_state", "InputState"),
        ("trg_torch.features.absent", "Gradients"),
    ],
)
def test_a_file_can_name_only_the_librarys_features(saved, module, name):
    content = torch.load(saved, weights_only=True)
    content["trg_torch"]["features"] = {"module": module, "name": name, "settings": {}}
    torch.save(content, saved)
    with pytest.raises(ValueError, match="not among"):
        TRG.load(saved)
    assert "this" not in sys.modules
