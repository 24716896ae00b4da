"""What the tests of the two commands share."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import torch

from trg_torch import TRG
from trg_torch.commands import evaluate as evaluate_command
from trg_torch.commands import train as train_command

ROOT = Path(__file__).resolve().parents[1]


def train(*words):
    train_command.main([str(word) for word in words])


def evaluate(*words):
    evaluate_command.main([str(word) for word in words])


def refusal(capsys, command, *words):
    """The one line that a command prints as it exits with an error."""
    capsys.readouterr()
    with pytest.raises(SystemExit) as stop:
        command(*words)
    assert stop.value.code == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    return line


def metrics(folder):
    return json.loads((Path(folder) / "metrics.json").read_text())


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_table(path, *, count=400, every=50, names=("sit", "walk"), seed=0):
    """Scenes of 50 frames, labelled every so often. Returns the class of every frame."""
    classes = np.arange(count) // 50 % len(names)
    x = np.random.default_rng(seed).normal(size=(count, 2)) + 10 * classes[:, None]
    lines = [
        f"{t / 10},{x[t, 0]},{1000 * x[t, 1]},{names[classes[t]] * (every and t % every == 0)}"
        for t in range(count)
    ]
    Path(path).write_text("\n".join(["time,a,b,label", *lines]))
    return [names[index] for index in classes]


def assert_same_model(folder, other):
    ours, theirs = (
        TRG.load(Path(run_folder) / "model.ckpt").state_dict() for run_folder in (folder, other)
    )
    assert ours.keys() == theirs.keys()
    for key in ours:
        assert torch.equal(ours[key], theirs[key]), key


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small run."""
    for name in (
        "reports.plot_impulse_response",
        "reports.plot_confusion",
        "reports.plot_frames",
        "reports.plot_spectra",
        "recording_report.plot_timeline",
    ):
        monkeypatch.setattr(f"trg_torch.commands.training.{name}", lambda *_, **__: None)
