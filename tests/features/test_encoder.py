import json
import sys
from urllib.error import URLError

import pytest
import torch
from torch import nn
from torch.nn import functional as F
from torchvision import models

from trg_torch import TRG
from trg_torch.features.encoder import Encoder, open_encoder

PICTURES = torch.rand(5, 3, 20, 24, generator=torch.Generator().manual_seed(0))
SMALL = "shufflenet_v2_x0_5"
CODE = """
import torch
def make():
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Conv2d(3, 4, 3), torch.nn.BatchNorm2d(4))
def colours(images):
    return images.mean((2, 3))
def broken():
    return 1 / 0
"""


@pytest.fixture(autouse=True)
def downloads(monkeypatch):
    """Stands in for the network: offline, unless a test puts a state_dict here."""
    served = []

    def fetch(url, **_):
        if not served:
            raise URLError("no route")
        return served.pop()

    monkeypatch.setattr("torchvision.models._api.load_state_dict_from_url", fetch)
    return served


@pytest.fixture(scope="module")
def classifier():
    network = models.get_model(SMALL, num_classes=7)
    for _ in range(30):  # gives the batch norms statistics under which pictures differ
        network(torch.randn(4, 3, 32, 32))
    return network.eval()


def test_it_gives_what_enters_the_classifiers_head(classifier, downloads):
    downloads.append(classifier.state_dict())
    pictures, entered = torch.rand(2, 3, 224, 224), []
    with classifier.fc.register_forward_pre_hook(lambda _, inputs: entered.extend(inputs)):
        classifier(models.get_model_weights(SMALL).DEFAULT.transforms(resize_size=224)(pictures))
    torch.testing.assert_close(Encoder(SMALL).train()(pictures), F.normalize(entered[0]))


@pytest.mark.parametrize(
    ("name", "width"),
    [
        *(("resnet18", 512), ("efficientnet_b0", 1280), ("mobilenet_v3_small", 1024)),
        *(("convnext_tiny", 768), ("vit_b_32", 768), ("squeezenet1_1", 512), ("mnasnet0_5", 1280)),
    ],
)
def test_each_family_loses_its_head(name, width):
    with torch.device("meta"):
        encoder = Encoder(name, pretrained=False, size=64)
        assert encoder(torch.empty(2, 28, 28)).shape == (2, width)


def test_it_is_rebuilt_without_the_file_or_the_network(classifier, tmp_path):
    path = tmp_path / "weights.pt"
    torch.save({"state_dict": {f"module.{k}": v for k, v in classifier.state_dict().items()}}, path)
    encoder = Encoder(SMALL, weights=path, size=32)
    assert torch.equal(encoder.network.conv5[0].weight, classifier.conv5[0].weight)
    path.unlink()
    again = Encoder(**json.loads(json.dumps(encoder.settings())))
    again.load_state_dict(dict(encoder.state_dict()))
    grey = (255 * PICTURES[:, 0]).byte()
    assert torch.equal(again(grey), encoder(grey))
    torch.testing.assert_close(encoder(grey), encoder((grey / 255)[:, None].expand(-1, 3, -1, -1)))
    torch.testing.assert_close(encoder(grey).norm(dim=1), torch.ones(5))
    assert encoder(grey[:0]).shape == (0, 1024)


def test_mistakes_get_one_line(classifier, tmp_path):
    whole = classifier.state_dict()
    files = {
        "size mismatch for conv1": whole | {"conv1.0.weight": torch.zeros(1)},
        "conv5.0.weight is missing": {k: v for k, v in whole.items() if k != "conv5.0.weight"},
        "more.weight has no place": whole | {"more.weight": torch.zeros(1)},
        "not a state_dict": nn.Linear(1, 1),
    }
    for message, content in files.items():
        torch.save(content, tmp_path / "w.pt")
        with pytest.raises(ValueError, match=message) as refusal:
            open_encoder(SMALL, weights=tmp_path / "w.pt")
        assert "\n" not in str(refusal.value)
    with pytest.raises(ValueError, match=r"could not be downloaded.*--weights"):
        open_encoder("resnet18")
    with pytest.raises(ValueError, match="Try resnet18"):
        open_encoder("resnet_18")
    with pytest.raises(ValueError, match="a state_dict goes to --weights"):
        open_encoder(str(tmp_path / "w.pt"))
    with pytest.raises(ValueError, match=r"fails on pictures of shape \(5, 3, 20, 24\)"):
        Encoder(nn.Linear(3, 3))(PICTURES)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_network_of_ones_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "my_network", raising=False)
    (tmp_path / "my_network.py").write_text(CODE)
    network = open_encoder("my_network:make").network
    expected = F.normalize(network(PICTURES).flatten(1))
    torch.jit.trace(network, PICTURES).save("traced.pt")
    torch.export.save(torch.export.export(network, (PICTURES[:2],)), "exported.pt2")
    for source in ("my_network.py:make", "traced.pt", "exported.pt2"):
        encoder = open_encoder(source).eval()
        encoder.load_state_dict(open_encoder(source).state_dict())
        torch.testing.assert_close(encoder(PICTURES), expected)
        assert encoder(PICTURES[:1, 0]).shape == (1, expected.shape[1])
    colours = open_encoder("my_network.py:colours")(PICTURES)
    torch.testing.assert_close(colours, F.normalize(PICTURES.mean((2, 3))))
    with pytest.raises(ValueError, match=r"cannot be loaded \(ZeroDivisionError"):
        open_encoder("my_network.py:broken")


def test_a_checkpoint_holds_a_named_network_and_asks_for_ones_own(classifier, downloads, tmp_path):
    downloads.append(classifier.state_dict())
    labels, path = torch.tensor([0, 1, 0, 1, -1]), tmp_path / "model.ckpt"
    model = TRG(2, epsilon=1e-3, features=Encoder(SMALL, size=32))
    model.partial_fit(PICTURES, labels)
    model.save(path)
    assert torch.equal(TRG.load(path).features(PICTURES), model.features(PICTURES))

    model = TRG(2, epsilon=1e-3, features=Encoder(nn.Conv2d(3, 2, 9)))
    model.partial_fit(PICTURES, labels)
    model.save(path)
    with pytest.raises(ValueError, match="of your own"):
        TRG.load(path)
    again = TRG.load(path, features=Encoder(nn.Conv2d(3, 2, 9)))
    assert torch.equal(again.features(PICTURES), model.features(PICTURES))


def test_settings_cannot_name_code(tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(ValueError, match="no classifier"):
        Encoder(**{"model": f"{tmp_path}/trap.py:make", "pretrained": False})
    assert not (tmp_path / "ran").exists()


@pytest.mark.cuda
def test_on_cuda(classifier, downloads):
    downloads.append(classifier.state_dict())
    encoder = Encoder(SMALL, size=32)
    expected = encoder(PICTURES)
    torch.testing.assert_close(encoder.cuda()(PICTURES.cuda()).cpu(), expected, atol=1e-2, rtol=0)
