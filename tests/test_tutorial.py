"""The tutorial's own text, run block by block."""

import re
import shlex
import subprocess
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import pytest
from command_tools import ROOT, evaluate, in_empty_folder, metrics, rows, train  # noqa: F401

from trg_torch.commands import label

BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S)


@pytest.mark.skipif(
    not Path("/bin/sh").exists(), reason="the tutorial is written for a POSIX shell"
)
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
    scripts = {
        "train.py": train,
        "evaluate.py": evaluate,
        "label.py": lambda *flags: label.main([*flags, "--browser"]),
    }
    variables = {}
    for language, block in BLOCKS:
        if language == "python":
            exec(block, variables)
            continue
        for piece in re.split(r"^(python .*)\n", block, flags=re.MULTILINE):
            if piece.startswith("python "):
                _, script, *words = shlex.split(piece)
                scripts[script](*words)
            else:
                subprocess.run(piece, shell=True, check=True)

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
