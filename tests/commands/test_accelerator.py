"""Both commands on a GPU, and what they say when there is none that fits."""

import warnings

import numpy as np
import pytest
import torch
from command_tools import (  # noqa: F401
    evaluate,
    in_empty_folder,
    metrics,
    no_pictures,
    refusal,
    rows,
    train,
    write_table,
)

from trg_datasets import load_mnist
from trg_torch import TRG
from trg_torch.commands import devices
from trg_torch.experiments import scoring
from trg_torch.experiments.table import network, study
from trg_torch.features.images import Gradients

CUDA = "--accelerator", "cuda"
VIDEO = "--dataset", "mnist_video", "--clips", 20, "--frames-per-clip", 15
WALK = "--dataset", "mnist_walk01", "--steps", 300, "--test-steps", 100
TABLE = "--experiment", "table", "--table.labels=[30]", "--table.draws=1", "--table.max-steps=10"


@pytest.fixture
def used(monkeypatch):
    """The devices on which features, searches, 1-NN and the network have run."""
    seen = {}

    def watch(name, owner, attribute, device_of):
        function = getattr(owner, attribute)

        def watched(*args, **options):
            seen.setdefault(name, set()).add(device_of(*args).type)
            return function(*args, **options)

        monkeypatch.setattr(owner, attribute, watched)

    def first_digits(split, data_dir):
        return tuple(part[:300] for part in load_mnist(split, data_dir))

    monkeypatch.setattr("trg_torch.tasks.digits.load_mnist", first_digits)
    watch("features", Gradients, "forward", lambda _, x: x.device)
    watch("graph", TRG, "classify", lambda model, _: model.graph.device)
    watch("network", network, "classify", lambda _, x: x.device)
    for owner in scoring, study:
        watch("neighbours", owner, "nearest_examples", lambda x, *_: x.device)
    return seen


@pytest.mark.cuda
@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    "words",
    [VIDEO, WALK, (*VIDEO, "--experiment", "sweep", "--sweep.eta=[0.5]"), (*VIDEO, *TABLE)],
    ids=["video", "walk", "sweep", "table"],
)
def test_all_of_an_experiment_runs_on_the_gpu(used, words):
    train(*words, *CUDA, "--output", "cuda")
    parts = ["features", "graph", "neighbours", *["network"] * ("table" in words)]
    assert used == {part: {"cuda"} for part in parts}
    train(*words, "--output", "cpu")
    ours, theirs = (
        [row["test_accuracy"] for row in results.get("summary") or [results, *results["baselines"]]]
        for results in map(metrics, ("cuda", "cpu"))
    )
    assert ours == pytest.approx(theirs, abs=0.02)
    if words in (VIDEO, WALK):
        used.clear()
        evaluate("--checkpoint", "cuda", *CUDA)
        assert used == {"features": {"cuda"}, "graph": {"cuda"}}


@pytest.mark.cuda
@pytest.mark.parametrize("data", ["day.csv", "digits.npz"])
def test_a_recording_is_learnt_and_labelled_on_the_gpu(used, data):
    write_table("day.csv")
    digits, targets = (part[:60].repeat_interleave(3, 0) for part in load_mnist("test"))
    np.savez("digits.npz", x=digits, y=targets)
    predicted = {}
    for device in "cuda", "cpu":
        train("--data", data, "--accelerator", device, "--output", device)
        words = "--checkpoint", device, "--data", data, "--accelerator", device, "--predictions"
        evaluate(*words, f"{device}/nearest.csv")
        evaluate(*words, f"{device}/online.csv", "--online")
        assert set().union(*used.values()) == {device}
        assert ("features" in used) == (data == "digits.npz")
        used.clear()
        tables = (rows(f"{device}/{name}.csv") for name in ("predictions", "nearest", "online"))
        predicted[device] = np.array([row["class"] for table in tables for row in table])
    assert np.mean(predicted["cuda"] == predicted["cpu"]) > 0.98


@pytest.fixture
def machine(monkeypatch):
    """Pretend to be a machine with an NVIDIA driver, a build of torch and a card."""

    def machine(*, build="12.8", complaint=None, capability=(8, 6), targets=("sm_80", "sm_90")):
        def is_available():
            if complaint:
                warnings.warn(complaint, stacklevel=1)
            return bool(build and not complaint)

        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        monkeypatch.setattr(devices.shutil, "which", lambda name: name)
        monkeypatch.setattr(torch.version, "cuda", build)
        monkeypatch.setattr(torch.cuda, "is_available", is_available)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: int(bool(build)))
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "card")
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: list(targets))

    return machine


@pytest.mark.parametrize(
    ("misfit", "advice"),
    [
        ({"build": None}, "built without CUDA. Install a CUDA build"),
        ({"complaint": "The NVIDIA driver on your system is too old"}, "Update the driver"),
        ({"capability": (6, 1)}, "compute capability 6.1. Install a build that covers it"),
        ({"capability": (12, 0)}, "compute capability 12.0"),
    ],
)
def test_a_build_that_does_not_fit_gets_advice(machine, capsys, misfit, advice):
    machine(**misfit)
    assert advice in refusal(capsys, train, *VIDEO, *CUDA)
    assert advice in refusal(capsys, evaluate, "--checkpoint", "model.ckpt", *CUDA)
    with pytest.warns(UserWarning, match=advice):
        assert devices.device_type("auto") == "cpu"


@pytest.mark.parametrize(
    "fit", [{}, {"capability": (12, 0), "targets": ["sm_90a", "compute_90"]}], ids=["code", "ptx"]
)
def test_a_build_that_fits_is_used(machine, fit):
    machine(**fit)
    assert devices.device_type("auto") == "cuda"


@pytest.mark.usefixtures("no_pictures")
def test_an_idle_gpu_is_mentioned(machine, monkeypatch, capsys):
    write_table("day.csv")
    train("--data", "day.csv", "--output", "out")
    words = "--checkpoint", "out", "--data", "day.csv"
    for build, note in ("12.8", "GPU is idle. --accelerator cuda"), (None, "built without CUDA"):
        machine(build=build)
        capsys.readouterr()
        train("--output", "out", "--resume")
        evaluate(*words)
        assert capsys.readouterr().out.count(note) == 2
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    evaluate(*words)
    assert "GPU" not in capsys.readouterr().out


def test_too_few_gpus_are_refused_before_any_process_starts(machine, monkeypatch, capsys):
    machine()
    monkeypatch.delattr("trg_torch.commands.ranks.start_python")
    assert "Lower --devices" in refusal(capsys, train, *VIDEO, *CUDA, "--devices", 2)
