"""Two torchrun agents on loopback, each in a folder of its own, as on two machines."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from command_tools import ROOT, assert_same_model, rows, train, write_table

from trg_torch import TRG

# Starting the agents takes seconds, so one start runs all the commands, one after the other.
WORKER = """
import contextlib, io, json, os, signal
from trg_torch import TRG
from trg_torch.commands.train import main

rank, fit, results = int(os.environ["RANK"]), TRG.partial_fit, {}

def watched(model, x, y):
    if rank == 1 and model.graph.num_frames == 300:
        if name == "interrupted":
            signal.raise_signal(signal.SIGTERM)
        if name == "killed":
            os._exit(0)
    return fit(model, x, y)

TRG.partial_fit = watched
for name, commands in json.load(open("../commands.json")).items():
    out, err, code = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(commands[rank].split())
        except SystemExit as stop:
            code = stop.code
    results[name] = code, out.getvalue(), err.getvalue()
    with open(f"../rank{rank}.json", "w") as file:
        json.dump(results, file)
"""
FIRST, SECOND = "--data day.csv --chunk-size 300", "--data copy.csv"
COMMANDS = {
    "missing file": (FIRST, FIRST),
    "wrong flag": (FIRST, f"{SECOND} --eat 1"),
    "other settings": (FIRST, f"{SECOND} --eta 0.1"),
    "other data": (FIRST, "--data other.csv"),
    "mistake on rank 0": (f"{FIRST} --output day.csv", SECOND),
    "study": ("--dataset sine",) * 2,
    "interrupted": (f"{FIRST} --output out", f"{SECOND} --output out"),
    "resumed": ("--output out --resume", f"{SECOND} --output out --resume"),
    "killed": (f"{FIRST} --output killed", SECOND),
}


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    home = tmp_path_factory.mktemp("machines")
    for folder, name, seed in ("0", "day", 0), ("1", "copy", 0), ("1", "other", 1):
        (home / folder).mkdir(exist_ok=True)
        write_table(home / folder / f"{name}.csv", count=1500, seed=seed)
    (home / "worker.py").write_text(WORKER)
    (home / "commands.json").write_text(json.dumps(COMMANDS))
    train("--data", home / "0/day.csv", "--output", home / "alone")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = f"--nnodes=2 --master-addr=127.0.0.1 --local-addr=127.0.0.1 --master-port={port}"
    variables = {
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": str(ROOT),
    }
    torchrun = [sys.executable, "-m", "torch.distributed.run", *words.split()]
    agents = [
        subprocess.Popen(
            [*torchrun, f"--node-rank={rank}", home / "worker.py"],
            cwd=home / str(rank),
            env=os.environ | variables,
        )
        for rank in (0, 1)
    ]
    try:
        assert [agent.wait(240) for agent in agents] == [0, 0]
    finally:
        for agent in agents:
            agent.terminate()
    return home, *(json.loads((home / f"rank{rank}.json").read_text()) for rank in (0, 1))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing file", "day.csv does not exist"),
        ("wrong flag", "Did you mean --eta?"),
        ("other settings", "--eta was unset and is now 0.1"),
        ("other data", "frames or labels differ from those of rank 0"),
        ("mistake on rank 0", "is a file"),
        ("study", "without torchrun"),
    ],
)
def test_a_mistake_on_one_rank_ends_both_and_rank_0_names_it(machines, name, message):
    home, first, second = machines
    code, _, err = first[name]
    (line,) = err.splitlines()
    assert (code, second[name]) == (1, [1, "", ""])
    assert message in line
    assert line.startswith("error: rank 1 on") == (name not in ("mistake on rank 0", "study"))
    assert not list(home.glob("0/runs/*"))


def test_a_resumed_run_equals_that_of_one_process_and_only_rank_0_writes(machines):
    home, first, second = machines
    assert first["interrupted"][0] == 130
    assert first["resumed"][0] == 0
    assert "at frame 600" in first["resumed"][1]
    assert second["interrupted"] == second["resumed"] == [0, "", ""]
    assert sorted(os.listdir(home / "1")) == ["copy.csv", "other.csv"]
    assert_same_model(home / "0/out", home / "alone")
    assert rows(home / "0/out/predictions.csv") == rows(home / "alone/predictions.csv")


def test_a_rank_that_dies_does_not_cost_what_was_learnt(machines):
    home, first, _ = machines
    code, _, err = first["killed"]
    assert code == 1
    assert "lost contact" in err
    assert TRG.load(Path(home, "0/killed/model.ckpt")).graph.num_frames == 300
