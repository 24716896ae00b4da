import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from command_tools import ROOT, assert_same_model, in_empty_folder, rows, train, write_table  # noqa: F401

from trg_torch import TRG
from trg_torch.commands.startup import COMPILING

USER_SCRIPT = """
import json, torch
from lightning.pytorch import Trainer
from trg_torch import TRG
from trg_torch.lightning import StreamDataModule, TRGModule

x, y, encoder = torch.load("stream.pt", weights_only=False)
module = TRGModule(TRG(2, epsilon=0.5, features=encoder))
shares, fit = set(), module.model.partial_fit
module.model.partial_fit = lambda *batch: shares.add(module.model.graph._share) or fit(*batch)
trainer = Trainer(accelerator="cpu", devices=2, strategy="ddp_fork", max_epochs=2, logger=False)
module.on_train_end = lambda: json.dump(
    [list(shares), module.model.graph.num_nodes, encoder.weight.requires_grad,
     {key: value.item() for key, value in trainer.callback_metrics.items()}],
    open(f"rank{trainer.global_rank}.json", "w"),
)
trainer.fit(module, StreamDataModule(x, y, chunk_size=100, validation=(x, (x[:, 0] > 0).long())))
"""


def run(*words):
    loopback = {
        "MASTER_ADDR": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    }
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        env={**os.environ, **loopback, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("accelerator", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_two_ranks_give_the_single_process_run(capsys, accelerator):
    if accelerator == "cuda" and torch.cuda.device_count() < 2:
        pytest.skip("needs two CUDA devices")
    write_table("day.csv", count=1500)
    words = ("--data", "day.csv", "--chunk-size", 300, "--logger", "csv")
    train(*words)
    alone = capsys.readouterr().out
    shared = run(ROOT / "train.py", *words, "--devices", 2, "--accelerator", accelerator)
    # Whichever run is the first to need a kernel says that it compiles.
    alone, out = (text.replace(f"{COMPILING}\n", "") for text in (alone, shared.stdout))
    out = re.sub(r"^\[Gloo\] .*\n", "", out, flags=re.MULTILINE)  # printed by torch 2.9 itself
    assert (len(out.splitlines()), shared.stderr) == (len(alone.splitlines()), "")
    assert sorted(os.listdir("runs")) == ["day-1", "day-2"]
    assert_same_model("runs/day-1", "runs/day-2")
    log = "logs/version_0/metrics.csv"
    assert rows(f"runs/day-1/{log}") == rows(f"runs/day-2/{log}")
    # A rank has fewer threads, whose sums round otherwise.
    tables = (pd.read_csv(f"runs/day-{number}/predictions.csv") for number in (1, 2))
    pd.testing.assert_frame_equal(*tables, atol=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_users_own_trainer_shards_the_search():
    torch.manual_seed(0)
    x, encoder = torch.randn(500, 3), torch.nn.Linear(3, 3)
    y = (x[:, 0] > 0).long().where(torch.arange(500) % 10 == 0, -1)
    torch.save((x, y, encoder), "stream.pt")
    Path("own.py").write_text(USER_SCRIPT)
    run("own.py")

    expected = TRG(2, epsilon=0.5, features=encoder)
    for chunk in list(zip(x.split(100), y.split(100), strict=True)) * 2:
        expected.partial_fit(*chunk)
    accuracy = (expected.predict(x) == (x[:, 0] > 0)).double().mean().item()
    for rank in (0, 1):
        shares, nodes, trainable, logged = json.loads(Path(f"rank{rank}.json").read_text())
        assert (shares, nodes, trainable) == ([[rank, 2]], expected.graph.num_nodes, True)
        assert (logged["frames"], logged["val_accuracy"]) == (1000, pytest.approx(accuracy))
    (path,) = Path("checkpoints").iterdir()
    loaded = TRG.load(path, features=torch.nn.Linear(3, 3))
    assert torch.equal(loaded.graph.temporal_edges, expected.graph.temporal_edges)
    assert torch.equal(loaded(x), expected(x))
