import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Barrier

import pytest
from command_tools import (  # noqa: F401
    ROOT,
    assert_same_model,
    in_empty_folder,
    metrics,
    no_pictures,
    refusal,
    train,
    write_table,
)

from trg_torch import TRG
from trg_torch.commands.training.folder import claim
from trg_torch.readers import open_recording

pytestmark = pytest.mark.usefixtures("no_pictures")

COMMAND = ("--data", "day.csv", "--epochs", 2, "--eta", 0.4)


def interrupted(monkeypatch, *words, at=100, how=signal.SIGINT):
    """Send the signal once the model has taken `at` frames."""
    fit = TRG.partial_fit

    def signalling(model, x, y):
        if model.graph.num_frames == at:
            signal.raise_signal(how)
        return fit(model, x, y)

    with monkeypatch.context() as patch:
        patch.setattr(TRG, "partial_fit", signalling)
        with pytest.raises(SystemExit) as stop:
            train(*words, "--chunk-size", 50)
    assert stop.value.code == 130


def assert_same_run(folder, other):
    assert_same_model(folder, other)
    for name in ("predictions.csv", "label_next.csv"):
        assert Path(folder, name).read_text() == Path(other, name).read_text()
    assert sorted(os.listdir(folder)) == sorted(os.listdir(other))


@pytest.mark.parametrize(
    ("at", "how"),
    [(100, signal.SIGINT), (350, signal.SIGINT), (500, signal.SIGTERM), (750, signal.SIGINT)],
)
def test_ctrl_c_saves_and_the_same_command_goes_on(monkeypatch, capsys, at, how):
    write_table("day.csv")
    train(*COMMAND)
    interrupted(monkeypatch, *COMMAND, at=at, how=how)
    assert "--output runs/day-2 --resume" in capsys.readouterr().err
    assert TRG.load("runs/day-2/model.ckpt").graph.num_frames == at + 50
    train(*COMMAND, "--resume", "--chunk-size", 33)
    assert_same_run("runs/day-2", "runs/day-1")


def test_a_killed_process_is_resumed(capsys):
    write_table("day.csv", count=2000)
    train(*COMMAND, "--output", "whole")
    words = (*COMMAND, "--output", "out", "--chunk-size", 3, "--checkpoint-every", 0)
    with subprocess.Popen([sys.executable, ROOT / "train.py", *map(str, words)]) as process:
        try:
            while not Path("out/model.ckpt").exists():
                assert process.poll() is None
                time.sleep(0.01)
            assert "another run" in refusal(capsys, train, "--output", "out", "--resume")
        finally:
            process.kill()
    assert 0 < TRG.load("out/model.ckpt").graph.num_frames < 4000
    train("--output", "out", "--resume", "--chunk-size", 500)
    assert_same_run("out", "whole")


def test_resuming_before_the_first_checkpoint(monkeypatch):
    write_table("day.csv")
    train(*COMMAND, "--output", "whole", "--resume")

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    for stage in ("single_run.open_task", "fit.fit"):
        with monkeypatch.context() as patch:
            patch.setattr(f"trg_torch.commands.training.{stage}", interrupt)
            with pytest.raises(SystemExit):
                train(*COMMAND, "--output", stage)
        assert os.listdir(stage) == ["config.yaml"]
        train("--output", stage, "--resume")
        assert_same_run(stage, "whole")


def test_changed_settings_or_data_are_refused_and_nothing_is_lost(monkeypatch, capsys):
    write_table("day.csv")
    interrupted(monkeypatch, *COMMAND, "--output", "out")
    before, resume = (
        {path: path.read_bytes() for path in Path("out").iterdir()},
        ("--output", "out", "--resume"),
    )
    assert "add --resume" in refusal(capsys, train, *COMMAND, "--output", "out")
    assert "--eta was 0.4 and is now 0.5" in refusal(capsys, train, *resume, "--eta", 0.5)
    assert "a run on" in refusal(capsys, train, *resume, "--dataset", "vowels")
    for change in ({"seed": 1}, {"every": 25}):
        write_table("day.csv", **change)
        assert "have changed" in refusal(capsys, train, *resume)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before

    write_table("moved.csv")
    config = Path("out/config.yaml")
    config.write_text(config.read_text().replace("eta: 0.4", "eta: 0.3"))
    assert "no longer fits" in refusal(capsys, train, *resume, "--data", "moved.csv")
    config.write_bytes(before[config])
    train(*resume, "--data", "moved.csv")

    Path("out/label_next.csv").write_text("filled in")
    train(*resume)
    assert "already finished" in capsys.readouterr().out
    assert Path("out/label_next.csv").read_text() == "filled in"


@pytest.mark.parametrize("name", ["sound", "table"])
def test_a_released_run_is_read_as_it_was_then(capsys, name):
    released = ROOT / "tests/data/release_1"
    shutil.copytree(released / f"{name}_run", "out")
    Path("out/metrics.json").unlink()
    (data,) = released.glob(f"{name}.*")
    labels = ["--label-file", released / "sound_labels.csv"] * (name == "sound")
    train("--output", "out", "--resume", "--data", data, *labels)
    ours, theirs = (metrics(run)["classes"] for run in ("out", released / f"{name}_run"))
    assert [{key: row[key] for key in theirs[0]} for row in ours] == theirs


def test_resuming_does_not_detect_the_layout_anew(monkeypatch):
    write_table("day.csv")
    train(*COMMAND, "--output", "whole")
    interrupted(monkeypatch, *COMMAND, "--output", "out")

    def detecting_otherwise(path, options, layout=None):
        changed = options if layout else replace(options, scaling="none")
        return open_recording(path, changed, layout=layout)

    monkeypatch.setattr("trg_torch.tasks.recording.open_recording", detecting_otherwise)
    train("--output", "out", "--resume")
    assert_same_run("out", "whole")


def test_a_folder_with_other_files_is_left_alone(capsys):
    Path("mine").mkdir()
    Path("mine/config.yaml").write_text("mine")
    for flags in ((), ("--resume",)):
        assert "not empty" in refusal(capsys, train, *COMMAND, "--output", "mine", *flags)
    assert "is a file" in refusal(capsys, train, *COMMAND, "--output", "mine/config.yaml")
    assert "no run to resume" in refusal(capsys, train, "--output", "absent", "--resume")
    assert "no unfinished" in refusal(capsys, train, "--resume")
    assert os.listdir() == ["mine"]
    assert os.listdir("mine") == ["config.yaml"]


@pytest.mark.parametrize(("output", "expected"), [(None, 8), ("out", 1)])
def test_simultaneous_runs_never_share_a_folder(output, expected):
    together = Barrier(8, timeout=30)

    def take(_):
        together.wait()
        try:
            with claim(output, "day", resume=False) as folder:
                together.wait()
                return folder.path
        except ValueError:
            together.wait()

    with ThreadPoolExecutor(8) as pool:
        taken = [path for path in pool.map(take, range(8)) if path]
    assert len(taken) == len(set(taken)) == expected
