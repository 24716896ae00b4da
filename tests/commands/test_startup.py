"""What a command waits for, and the terminals that it has to put up with."""

import io
import os
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest
import torch
from command_tools import (  # noqa: F401
    ROOT,
    evaluate,
    in_empty_folder,
    metrics,
    no_pictures,
    train,
    write_table,
)

from trg_torch import TRG
from trg_torch.commands.startup import COMPILING
from trg_torch.features.images import Gradients
from trg_torch.tasks.catalogue import open_task
from trg_torch.tasks.options import DataOptions

pytestmark = pytest.mark.usefixtures("no_pictures")

MISTAKES = """
import sys
from trg_torch.commands.train import main

for words in sys.argv[1:]:
    try:
        main(words.split())
    except SystemExit as stop:
        print(stop.code, *sorted({"torch", "lightning", "torchmetrics"} & sys.modules.keys()))
"""


def test_a_mistake_does_not_wait_for_lightning(tmp_path):
    write_table("day.csv")
    (tmp_path / "empty.csv").touch()
    commands = "--eat 1", "--data empty.csv", "--data day.csv --eta 2"
    done = subprocess.run(
        [sys.executable, "-c", MISTAKES, *commands],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines() == ["1", "1 torch", "1 torch"], done.stderr


def test_compiling_is_announced_once_and_is_not_learning_time(monkeypatch, capsys):
    fit, compiling = TRG.partial_fit, []

    def with_a_new_kernel(model, x, y=None):
        start = time.perf_counter()
        numba.njit(lambda values: (values * 2).sum())(x.numpy() if torch.is_tensor(x) else x)
        compiling.append(time.perf_counter() - start)
        return fit(model, x, y)

    write_table("day.csv")
    train("--data", "day.csv")
    capsys.readouterr()
    train("--data", "day.csv")
    assert COMPILING not in capsys.readouterr().out
    monkeypatch.setattr(TRG, "partial_fit", with_a_new_kernel)
    train("--data", "day.csv", "--chunk-size", 200, "--output", "out")
    assert capsys.readouterr().out.count(COMPILING) == 1
    assert 0 < metrics("out")["fit_seconds"] < sum(compiling)


def test_features_are_computed_once_for_all_epochs_and_baselines(monkeypatch):
    forward, counts = Gradients.forward, []
    monkeypatch.setattr(
        Gradients, "forward", lambda module, x: counts.append(len(x)) or forward(module, x)
    )
    monkeypatch.setattr(
        "trg_torch.tasks.digits.load_mnist", lambda *_: (torch.rand(7, 28, 28), torch.arange(7))
    )
    words = "--dataset", "mnist_video", "--clips", 20, "--frames-per-clip", 15
    train(*words, "--epochs", 2, "--chunk-size", 70)
    assert sum(counts) == 300 + 7 + 30  # the stream, the test digits, and the examples of 1-NN


def test_threads_render_and_encode_the_same_bits():
    outputs, before = [], torch.get_num_threads()
    try:
        for threads in 1, 3:
            torch.set_num_threads(threads)
            task = open_task(DataOptions("mnist_video", clips=20))
            with torch.inference_mode():
                outputs.append((task[:], task.vectors(slice(None))))
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(before)
    assert all(map(torch.equal, *outputs))


def test_kept_vectors_are_right_in_any_order_of_asking():
    task = open_task(DataOptions("mnist_video", clips=10, frames_per_clip=5))
    expected = Gradients()(task[:])
    for start, stop in (20, 30), (30, 40), (0, 5), (3, 25), (45, 99), (0, 50), (10, 20):
        assert torch.equal(task.vectors(slice(start, stop)), expected[start:stop])


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_narrow_encoding_spells_out_what_it_lacks(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    for name in "stdout", "stderr":
        monkeypatch.setattr(sys, name, stream)
    write_table("day.csv")
    table = Path("day.csv")
    table.write_text(table.read_text().replace("walk", "歩く"), "utf-8")
    train("--data", "day.csv", "--output", "ε")
    for command in train, evaluate:
        with pytest.raises(SystemExit, match="0"):
            command("--help")
    printed = " ".join(stream.buffer.getvalue().decode(encoding).split())
    for text in "Results are in epsilon", "The cell's lambda.", "\\u6b69\\u304f":
        assert text in printed


def test_a_closed_pipe_does_not_lose_the_run(monkeypatch, capsys):
    write_table("day.csv")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        train("--data", "day.csv", "--output", "out")
    assert metrics("out")["num_frames"] == 400
    assert capsys.readouterr().err == ""
