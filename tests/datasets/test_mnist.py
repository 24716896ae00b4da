import struct
from importlib.resources import files
from urllib.error import URLError

import numpy as np
import pytest
import torch

from trg_datasets import choose_labels, load_mnist
from trg_datasets._cut_mnist_sample import cut_sample


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*args, **kwargs):
        raise URLError("no network")

    monkeypatch.setattr("torchvision.datasets.mnist.download_and_extract_archive", refuse)


def write_mnist(root, count=4):
    folder = root / "MNIST" / "raw"
    folder.mkdir(parents=True, exist_ok=True)
    for split, shade in (("train", 7), ("t10k", 9)):
        images = struct.pack(">4i", 2051, count, 28, 28) + bytes([shade] * 784 * count)
        (folder / f"{split}-images-idx3-ubyte").write_bytes(images)
        labels = struct.pack(">2i", 2049, count) + bytes(range(count))
        (folder / f"{split}-labels-idx1-ubyte").write_bytes(labels)
    return folder


def test_the_sample_is_balanced_small_and_credited():
    images, labels = load_mnist("train")
    assert (images.shape, images.dtype, labels.dtype) == ((3000, 28, 28), torch.uint8, torch.int64)
    assert labels.bincount().tolist() == [300] * 10
    assert load_mnist("test")[1].bincount()[:3].tolist() == [980, 1135, 1032]
    assert len((files("trg_datasets") / "mnist_sample.npz").read_bytes()) < 3e6
    assert "LeCun" in (files("trg_datasets") / "mnist_sample.NOTICE").read_text()


def test_the_script_cuts_the_sample_from_full_mnist(shared, tmp_path):
    cut_sample(shared / "data", tmp_path / "cut.npz")
    with np.load(tmp_path / "cut.npz") as cut:
        for split, rows in (("train", cut["train_indices"]), ("test", slice(None))):
            full = load_mnist(split, shared / "data")
            for bundled, original in zip(load_mnist(split), full, strict=True):
                assert torch.equal(bundled, original[rows])


def test_absent_files_are_downloaded(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "torchvision.datasets.mnist.download_and_extract_archive",
        lambda *args, **kwargs: write_mnist(tmp_path),
    )
    images, labels = load_mnist("test", str(tmp_path))
    assert images.unique().tolist() == [9]
    assert labels.tolist() == [0, 1, 2, 3]


def test_a_failed_download_says_which_files_go_where(tmp_path):
    with pytest.raises(OSError, match=r"download.*no network.*t10k-labels-idx1-ubyte") as caught:
        load_mnist("train", tmp_path)
    assert str(tmp_path / "MNIST" / "raw") in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("train-images-idx3-ubyte", b""),
        ("train-images-idx3-ubyte", b"<html>Not found</html>"),
        ("train-images-idx3-ubyte", struct.pack(">4i", 2051, 4, 28, 28) + bytes(100)),
        ("train-labels-idx1-ubyte", struct.pack(">2i", 2049, 3) + bytes(3)),
        ("train-labels-idx1-ubyte", struct.pack(">2i", 2049, 4) + bytes([0, 1, 2, 77])),
    ],
)
def test_a_broken_file_is_reported_and_kept(tmp_path, name, content):
    path = write_mnist(tmp_path) / name
    path.write_bytes(content)
    with pytest.raises(OSError, match=f"Could not read MNIST.*{name}"):
        load_mnist("train", tmp_path)
    assert path.read_bytes() == content


def test_an_unknown_split_is_refused():
    with pytest.raises(ValueError, match="'validation'"):
        load_mnist("validation")


def test_labels_are_exact_balanced_and_nested():
    sizes = torch.tensor([50, 3, 20, 27])
    targets = torch.arange(4).repeat_interleave(sizes)
    before = torch.zeros(100, dtype=torch.bool)
    for count in range(101):
        labels = choose_labels(targets, count, seed=1)
        kept = labels != -1
        assert kept.sum() == count
        assert torch.equal(labels[kept], targets[kept])
        assert kept[before].all()
        shares = labels[kept].bincount(minlength=4)
        assert ((shares >= shares.max() - 1) | (shares == sizes)).all()
        before = kept


def test_unbalanced_labels_follow_the_stream_and_the_seed():
    targets = torch.tensor([0] * 900 + [1] * 100 + [-1] * 500)
    first, again, other = (choose_labels(targets, 200, seed=s, balanced=False) for s in (0, 0, 1))
    assert (first >= 0).sum() == 200
    assert 8 < (first == 1).sum() < 35
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


def test_unsigned_targets_can_be_hidden():
    assert choose_labels(np.array([1, 2], dtype=np.uint8), 0, seed=0).tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("targets", "count", "message"),
    [([0, 1], 3, "3 labels of 2"), ([0, 1], -1, "count"), ([0.5], 1, "float"), ([[0]], 1, "shape")],
)
def test_bad_label_requests_are_refused(targets, count, message):
    with pytest.raises(ValueError, match=message):
        choose_labels(torch.tensor(targets), count, seed=0)
