"""What the first release promised. It made the files in data/release_1: never remake them."""

import importlib
import inspect
import json
import re
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import torch
from command_tools import ROOT, evaluate, in_empty_folder, metrics, rows, train  # noqa: F401

from trg_torch import TRG, LinearDynamicsCell, TemporalGraph

RELEASE = ROOT / "tests" / "data" / "release_1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
INPUTS = {
    "table": ["--data", RELEASE / "table.csv"],
    "sound": ["--data", RELEASE / "sound.wav", "--label-file", RELEASE / "sound_labels.csv"],
    "pictures": [
        *("--data", RELEASE / "pictures.npy"),
        *("--label-file", RELEASE / "pictures_labels.csv"),
    ],
    "digits": ["--dataset", "mnist_video", "--clips", 10, "--frames-per-clip", 3, "--labels", 10],
}
RECORDINGS = ["table", "sound", "pictures"]


def heading(path):
    return Path(path).read_text("utf-8").splitlines()[0].split(",")


def assert_same_predictions(path, released):
    ours, theirs = rows(path), rows(released)
    sureness = [[float(row.pop("confidence") or 0) for row in table] for table in (ours, theirs)]
    assert ours == theirs
    np.testing.assert_allclose(*sureness, atol=0.02)


def test_every_name_takes_the_released_arguments():
    for path, released in INTERFACE["names"].items():
        module, _, name = path.partition(":")
        member = reduce(getattr, name.split("."), importlib.import_module(module))
        if released is None:
            continue
        signature = inspect.signature(member)
        names = {word: word.strip("*=") for word in released}
        positional = [name for word, name in names.items() if not word.startswith("*")]
        assert list(signature.parameters)[: len(positional)] == positional, path
        signature.bind(
            *positional, **{name: 0 for name in names.values() if name not in positional}
        )
        signature.bind(**{name: 0 for word, name in names.items() if not word.endswith("=")})


def test_documented_attributes_remain():
    model = TRG(3, "paper", 1.0)
    assert (model.num_classes, model.rule, model.features) == (3, "paper", None)
    assert (model.cell.order, model.graph.epsilon) == (4, 1.0)
    learned = LinearDynamicsCell(learnable=True).learned
    assert set(dict(learned.named_parameters())) == {"log_factors", "log_tau", "log_lam"}


@pytest.mark.parametrize("command", [train, evaluate])
def test_every_flag_remains(command, capsys):
    with pytest.raises(SystemExit):
        command("--help")
    offered = re.findall(r"^  (--[\w.-]+)", capsys.readouterr().out, re.MULTILINE)
    assert set(INTERFACE["flags"][command.__name__]) <= set(offered)


@pytest.mark.parametrize("name", INPUTS)
def test_a_released_command_writes_the_same_files_keys_and_columns(name):
    train(*INPUTS[name], "--output", "run")
    released = RELEASE / f"{name}_run"
    assert set(INTERFACE["files"][released.name]) <= {path.name for path in Path("run").iterdir()}
    ours, theirs = metrics("run"), metrics(released)
    assert theirs.keys() <= ours.keys()
    for key in ("num_frames", "num_labels", "epochs", "rule", "features"):
        assert ours[key] == theirs[key]
    for key in {"classes", "baselines"} & theirs.keys():
        assert theirs[key][0].keys() <= ours[key][0].keys()
    for table in released.glob("*.csv"):
        assert heading(f"run/{table.name}") == heading(table)
    assert TRG.load("run/model.ckpt").num_classes == TRG.load(released / "model.ckpt").num_classes


@pytest.mark.parametrize("name", INTERFACE["studies"])
def test_a_study_writes_the_same_keys_and_columns(name):
    released = INTERFACE["studies"][name]
    train(*released["flags"], "--output", "run")
    assert set(released["metrics"]) <= metrics("run").keys()
    for table, columns in released["columns"].items():
        assert heading(f"run/{table}")[: len(columns)] == columns


@pytest.mark.parametrize("way", ["nearest", "online"])
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_released_run_labels_new_data_as_it_did(name, way):
    (data,) = RELEASE.glob(f"{name}_next.*")
    flags = ["--data", data, "--predictions", "out.csv", *["--online"] * (way == "online")]
    evaluate("--checkpoint", RELEASE / f"{name}_run" / "model.ckpt", *flags)
    assert_same_predictions("out.csv", RELEASE / f"{name}_next_{way}.csv")


def test_a_released_run_on_digits_scores_as_it_did(capsys):
    evaluate("--checkpoint", RELEASE / "digits_run" / "model.ckpt")
    printed = float(capsys.readouterr().out.split()[-1])
    assert printed == pytest.approx(metrics(RELEASE / "digits_run")["test_accuracy"], abs=1e-3)


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_released_config_repeats_its_run(name):
    released = RELEASE / f"{name}_run"
    train("--config", released / "config.yaml", *INPUTS[name], "--output", "run")
    assert metrics("run")["num_nodes"] == metrics(released)["num_nodes"]
    assert_same_predictions("run/predictions.csv", released / "predictions.csv")


def test_an_interrupted_run_resumes_to_the_released_result(capsys):
    shutil.copytree(RELEASE / "interrupted_run", "run")
    train("--output", "run", "--resume", *INPUTS["table"])
    assert "at frame 192" in capsys.readouterr().out
    assert_same_predictions("run/predictions.csv", RELEASE / "table_run" / "predictions.csv")


@pytest.fixture(scope="module")
def saved():
    return torch.load(RELEASE / "state_dicts.pt", weights_only=True)


@pytest.mark.parametrize("name", ["fixed_cell", "learnable_cell"])
def test_a_cells_state_dict_loads(saved, name):
    cell = LinearDynamicsCell(learnable=name == "learnable_cell")
    cell.load_state_dict(saved[name]["state_dict"])
    torch.testing.assert_close(cell.scan(saved["x"])[0], saved[name]["scan"])
    tracked, _ = cell.track(saved["x"], mask=saved["y"] >= 0)
    torch.testing.assert_close(tracked, saved[name]["track"])


def test_a_graphs_state_dict_loads(saved):
    graph = TemporalGraph(1.0)
    graph.load_state_dict(saved["graph"]["state_dict"])
    assert torch.equal(graph(saved["x"][80:]), saved["graph"]["nodes"])


@pytest.mark.parametrize("rule", ["diffusion", "paper", "reference"])
def test_a_models_state_dict_loads(saved, rule):
    model = TRG(2, rule, 1.0, max_nodes=40)
    model.load_state_dict(saved[rule]["state_dict"])
    scores = model.partial_fit(saved["x"][80:], saved["y"][80:])
    np.testing.assert_allclose(scores, saved[rule]["scores"], atol=2e-3)
