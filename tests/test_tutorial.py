"""The tutorials' text, run block by block."""

import re
import shlex
import subprocess
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import pytest
from command_tools import ROOT, evaluate, in_empty_folder, metrics, rows, train  # noqa: F401

from trg_torch.commands import label

in_a_posix_shell = pytest.mark.skipif(not Path("/bin/sh").exists(), reason="needs a POSIX shell")


def follow(page, **more_scripts):
    """Run its blocks, and return the variables of those in Python."""
    scripts, variables = {"train.py": train, "evaluate.py": evaluate, **more_scripts}, {}
    text = (ROOT / "docs" / page).read_text("utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(block, variables)
            continue
        for piece in re.split(r"^(python .*)\n", block, flags=re.MULTILINE):
            if piece.startswith("python "):
                _, script, *words = shlex.split(piece)
                scripts[script](*words)
            else:
                subprocess.run(piece, shell=True, check=True)
    return variables


@in_a_posix_shell
def test_the_events_tutorial_runs(capsys):
    follow("events_tutorial.md")
    printed = capsys.readouterr().out
    assert "read as events" in printed
    assert re.search(r"need of a look.*?: (\S+)", printed)[1] == "night3.csv"
    assert float(rows("scores/scores.csv")[-1]["segment_f1"]) > 0.95
    assert Path("scores/confusion_matrix.png").exists()
    calls = [
        row
        for row in rows("runs/calls/summary.csv") + rows("study/summary.csv")[::2]
        if row["class"] == "call"
    ]
    assert [int(row["bouts"]) for row in calls] == [20] * 4
    assert [float(row["median_bout_seconds"]) for row in calls] == pytest.approx([2] * 4, abs=0.4)
    peaks = [float(row["peak"]) for row in rows("runs/onsets/segments.csv") if row["peak"]]
    assert peaks == pytest.approx([float(row["start"]) for row in rows("truth1.csv")], abs=0.5)


@in_a_posix_shell
def test_the_tutorial_runs(capsys, monkeypatch):
    pytest.importorskip("fastapi")
    Path("datasets").symlink_to(ROOT / "datasets")
    pages = []

    def visit(address):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        pages.append(direct.open(address).read())

    def press_ctrl_c(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(label.webbrowser, "open", visit)
    monkeypatch.setattr(label, "time", SimpleNamespace(sleep=press_ctrl_c))
    page = {"label.py": lambda *flags: label.main([*flags, "--browser"])}
    variables = follow("tutorial.md", **page)

    truth = rows("datasets/watch_recordings/subject1_truth.csv")
    segments = rows("runs/watch/segments.csv")
    assert [row["class"] for row in segments] == [row["label"] for row in truth]
    for ours, theirs in zip(segments, truth, strict=True):
        assert float(ours["start"]) == pytest.approx(float(theirs["start"]), abs=2)
    assert variables["model"].segments()["class"].tolist() == [row["label"] for row in truth]
    assert b"<canvas" in pages[0]
    assert float(re.search(r"Accuracy by segments: (\S+)", capsys.readouterr().out)[1]) > 0.6


def test_the_bundled_recording_is_scored_on_its_hidden_labels(capsys):
    train("--dataset", "watch", "--output", "run", "--window", "2s")
    assert metrics("run")["num_labels"] == 21
    assert metrics("run")["test_accuracy"] > 0.9
    evaluate("--checkpoint", "run")
    assert "on 28,031 labelled frames" in capsys.readouterr().out
