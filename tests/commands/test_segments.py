"""The two commands on recordings whose classes show only over time."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from command_tools import (  # noqa: F401
    ROOT,
    evaluate,
    in_empty_folder,
    metrics,
    no_pictures,
    refusal,
    rows,
    train,
)
from recordings import SHORT, write_recording

from trg_torch import TRG, Segmenter
from trg_torch.readers import open_recording

pytestmark = pytest.mark.usefixtures("no_pictures")


def classes(path):
    return np.array([row["class"] for row in rows(path)])


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    truth = write_recording(folder / "a.csv", 0, 3)
    train("--data", folder / "a.csv", "--output", folder / "run", "--segment-format", "audacity")
    return folder / "run", truth


def test_a_default_run_uses_time_and_its_segments_read_back(trained):
    run, truth = trained
    predicted, numbers = classes(run / "predictions.csv"), metrics(run)
    assert (predicted == truth).mean() > 0.97
    assert list(rows(run / "segments.csv")[0]) == ["start", "end", "class", "confidence"]
    assert len(rows(run / "segments.csv")) == numbers["num_segments"] == 8
    assert numbers["window_seconds"] == pytest.approx(numbers["window_frames"] / 50)
    assert numbers["held_out_labels"] == 9
    write_recording("bare.csv", 0)
    for name in ("segments.csv", "segments.txt"):
        train("--data", "bare.csv", "--label-file", run / name, "--output", name, "--window", 16)
        assert metrics(name)["num_labels"] == len(truth)
        assert np.array_equal(classes(f"{name}/predictions.csv"), predicted)


def test_a_run_repeats_and_resumes_after_its_last_frame(trained, monkeypatch, capsys):
    run, _ = trained

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("trg_torch.commands.training.single_run.fit_segmenter", interrupt)
        with pytest.raises(SystemExit):
            train("--config", run / "config.yaml", "--output", "again", "--chunk-size", 700)
    evaluate("--checkpoint", "again", "--data", run.parent / "a.csv")
    assert "unfinished" in capsys.readouterr().err
    train("--output", "again", "--resume")
    assert "Time scale: " in capsys.readouterr().out
    assert rows("again/predictions.csv") == rows(run / "predictions.csv")


def test_a_new_recording_is_treated_alike_by_the_command_and_in_python(trained):
    run, _ = trained
    truth = write_recording("b.csv", 1)
    evaluate(
        "--checkpoint", run, "--data", "b.csv", "--predictions", "p.csv", "--segments", "s.csv"
    )
    assert (classes("p.csv") == truth).mean() > 0.97
    assert len(rows("s.csv")) == 8
    model, table = Segmenter.load(run / "model.ckpt"), pd.read_csv("b.csv")
    assert np.array_equal(model.predict(table), classes("p.csv"))
    assert TRG.load(run / "model.ckpt").predict(np.zeros((1, 3))).shape == (1,)

    Path("start.csv").write_text("\n".join(Path("b.csv").read_text().splitlines()[:951]))
    for name in ("b", "start"):
        evaluate("--checkpoint", run, "--data", f"{name}.csv", "--predictions", name, "--online")
    assert rows("start") == rows("b")[:950]
    assert np.array_equal(model.predict_online(table), classes("b"))


def test_a_recording_that_is_unlike_the_first_is_not_labelled_in_silence(trained, capsys):
    run, _ = trained
    write_recording("b.csv", 1, **SHORT)
    table, model = pd.read_csv("b.csv"), Segmenter.load(run)
    table.assign(seconds=table["seconds"] / 2).to_csv("fast.csv", index=False)
    evaluate("--checkpoint", run, "--data", "fast.csv", "--predictions", "p.csv")
    assert "100 frames a second, but the model learnt at 50" in capsys.readouterr().err
    table[["z", "y", "x"]].to_csv("swapped.csv", index=False)
    with pytest.raises(ValueError, match=r"layout=model\.layout"):
        model.predict(open_recording("swapped.csv"))
    predicted = model.predict(open_recording("swapped.csv", layout=model.layout))
    assert np.array_equal(predicted, model.predict(table))

    both = ["--checkpoint", run, "--data", "b.csv", "swapped.csv"]
    evaluate(*both, "--segments", "s.csv")
    evaluate(*both, "--label-file", "s.csv")
    assert "1.0000 on 1,800" in capsys.readouterr().out


def test_a_segmenter_saved_from_python_serves_the_command():
    truth = write_recording("a.csv", 0, 3, **SHORT)
    table = pd.read_csv("a.csv")
    Segmenter().fit(table[["z", "x", "y"]], table["label"]).save("model.ckpt")
    evaluate("--checkpoint", "model.ckpt", "--data", "a.csv", "--predictions", "p.csv")
    assert (classes("p.csv") == truth).mean() > 0.9


@pytest.mark.parametrize(
    ("flags", "window", "frames"),
    [
        (["--window", "none"], "none", None),
        (["--epsilon", 0.5], "none", None),
        (["--rule", "paper"], "none", None),
        (["--epsilon", "auto"], "auto", 20),
        (["--rule", "reference", "--window", 20], 20, 20),
        (["--epsilon", 0.5, "--window", "400ms"], "400ms", 20),
    ],
)
def test_which_runs_keep_single_frames(flags, window, frames):
    truth = write_recording("a.csv", 0, 8, **SHORT)
    train("--data", "a.csv", "--output", "run", *flags)
    assert yaml.safe_load(Path("run/config.yaml").read_text())["window"] == window
    chosen = metrics("run").get("window_frames")
    assert 8 <= chosen <= 64 if window == "auto" else chosen == frames
    assert ((classes("run/predictions.csv") == truth).mean() > 0.85) == bool(frames)


@pytest.mark.parametrize("window", ["auto", "none"])
def test_the_commands_and_the_library_give_the_same_classes(window):
    write_recording("a.csv", 0, 8, **SHORT), write_recording("b.csv", 1, **SHORT)
    train("--data", "a.csv", "--output", "run", "--window", window)
    first = open_recording("a.csv")
    timely, late = (Segmenter(None if window == "none" else window) for _ in range(2))
    timely.fit(first), late.fit(first).remove_labels(slice(None))
    late.suggest_labels(1)  # as on the page, where the model is there before any answer
    for position in np.flatnonzero(first.labels >= 0):
        late.add_labels(position, int(first.labels[position]))
    for model in (timely, late):
        assert np.array_equal(model.predict(), classes("run/predictions.csv"))
    second = open_recording("b.csv", layout=timely.layout)
    for flags, predicted in (
        ([], timely.predict(second)),
        (["--online"], timely.predict_online(second)),
    ):
        evaluate(
            "--checkpoint",
            "run",
            "--data",
            "b.csv",
            "--predictions",
            "p.csv",
            "--overwrite",
            *flags,
        )
        assert np.array_equal(predicted, classes("p.csv"))


def test_a_run_names_the_settings_that_cannot_act_and_shows_its_progress(capsys):
    write_recording("a.csv", 0, 3, **SHORT)
    train("--data", "a.csv", "--output", "run", "--tau", 7, "--epochs", 2, "--progress", "true")
    printed = capsys.readouterr()
    assert "tau=7.0 does not change" in printed.err
    assert "--epochs does not change" in printed.err
    for stage in ("Describing", "Building graphs", "Holding out labels", "Checking the result"):
        assert stage in printed.err
    assert "held-out F1" in printed.out
    assert [row["held_out_f1"] for row in metrics("run")["classes"]] == [1, 1, 1]
    torch.load("run/model.ckpt", weights_only=True)


def test_several_recordings_make_one_model_and_nothing_crosses_between_them():
    os.mkdir("days")
    truths = [
        write_recording(f"days/{name}.csv", seed, **SHORT) for seed, name in ((0, "a"), (2, "b"))
    ]
    assert truths[0][-1] == truths[1][0]
    lines = [f"{'ab'[i]}.csv,{at},{truths[i][at]}" for i in (0, 1) for at in (70, 220, 370)]
    Path("labels.csv").write_text("\n".join(["file,position,label", *lines]))
    train("--data", "days/a.csv", "days/b.csv", "--label-file", "labels.csv", "--output", "run")
    table = rows("run/predictions.csv")
    assert [(row["file"], row["position"]) for row in table[899:901]] == [
        ("a.csv", "899"),
        ("b.csv", "0"),
    ]
    assert (classes("run/predictions.csv") == np.concatenate(truths)).mean() > 0.95
    assert [row["file"] for row in rows("run/segments.csv")] == ["a.csv"] * 6 + ["b.csv"] * 6
    assert TRG.load("run/model.ckpt").graph.temporal_edges[:, 2].sum() == 1798
    train("--data", "days", "--label-file", "labels.csv", "--output", "folder", "--chunk-size", 333)
    assert rows("folder/predictions.csv") == table


def test_many_files_are_labelled_in_one_call_and_shared_out_between_ranks(trained, capsys):
    run, _ = trained
    truths = [write_recording(f"{name}.csv", seed, **SHORT) for seed, name in enumerate("bcd")]
    Path("truth.txt").write_text(f"file,start,end,label\nc.csv,1,2,{truths[1][60]}\n")
    flags = ["--checkpoint", run, "--data", "b.csv", "c.csv", "d.csv"]
    evaluate(*flags, "--predictions", "each", "--segments", "all.tsv", "--label-file", "truth.txt")
    assert "1.0000 on 50 labelled" in capsys.readouterr().out
    each = [rows(f"each/{name}.predictions.csv") for name in "bcd"]
    assert (classes("each/d.predictions.csv") == truths[2]).mean() > 0.9
    assert {row["file"] for row in rows("all.tsv")} == {"b.csv", "c.csv", "d.csv"}
    assert "exists" in refusal(capsys, evaluate, *flags, "--predictions", "each")

    torchrun = ["-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1"]
    command = [
        *torchrun,
        "--nproc-per-node=2",
        ROOT / "evaluate.py",
        *flags,
        "--predictions",
        "p.csv",
    ]
    subprocess.run([sys.executable, *map(str, command)], check=True, timeout=240)
    assert rows("p.csv") == [
        {"file": f"{name}.csv", **row}
        for name, table in zip("bcd", each, strict=True)
        for row in table
    ]


def drifting_texture(seed, length=240):
    """It moves left or right, so that no single picture tells which."""
    truth, texture = np.arange(length) // 40 % 2, np.random.default_rng(seed).random((4, 16))
    texture = np.kron(texture, np.ones((6, 4)))
    shifts = np.cumsum(2 * truth - 1)
    pictures = np.stack([np.roll(texture, shift, 1)[:, :24] for shift in shifts])
    noise = np.random.default_rng(seed).uniform(0, 0.05, pictures.shape)
    return (0.9 * pictures + noise).astype(np.float32), truth


def test_movements_are_told_apart_in_any_chunks():
    for seed, name in enumerate("ab"):
        pictures, truth = drifting_texture(seed)
        np.save(f"{name}.npy", pictures)
    Path("labels.csv").write_text("position,label\n20,0\n100,0\n60,1\n140,1\n")
    flags = ["--data", "a.npy", "--label-file", "labels.csv", "--features", "motion"]
    train(*flags, "--output", "run")
    train(*flags, "--output", "chunks", "--chunk-size", 7)
    assert rows("run/predictions.csv") == rows("chunks/predictions.csv")
    evaluate("--checkpoint", "run", "--data", "b.npy", "--predictions", "p.csv")
    for path in ("run/predictions.csv", "p.csv"):
        assert (classes(path) == truth.astype(str)).mean() > 0.93


def test_encoders_by_name_with_local_weights_and_of_ones_own(capsys):
    import torchvision

    truth = np.arange(12) // 6
    noise = np.random.default_rng(0).random((12, 16, 16))
    np.save(
        "a.npy", (0.1 * noise + 0.8 * truth[:, None, None] * (np.arange(16) % 2)).astype(np.float32)
    )
    Path("labels.csv").write_text("position,label\n1,0\n10,1\n")
    torch.manual_seed(0)
    torch.save(torchvision.models.squeezenet1_1().state_dict(), "weights.pt")
    Path("own.py").write_text(
        "import torch\n\ndef make():\n    return torch.nn.Conv2d(1, 2, 2, 2)\n"
    )
    flags = ["--data", "a.npy", "--label-file", "labels.csv", "--frame-size", 16]
    train(*flags, "--encoder", "squeezenet1_1", "--weights", "weights.pt", "--output", "named")
    train(*flags, "--encoder", "own.py:make", "--output", "own")
    os.remove("weights.pt")
    again = ["--data", "a.npy", "--predictions", "p.csv", "--overwrite"]
    assert "again as --encoder" in refusal(capsys, evaluate, "--checkpoint", "own", *again)
    for run, more in (("named", []), ("own", ["--encoder", "own.py:make"])):
        evaluate("--checkpoint", run, *again, *more)
        assert (
            classes("p.csv").tolist()
            == classes(f"{run}/predictions.csv").tolist()
            == list("000000111111")
        )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--window", "0"], "it takes auto, none"),
        (["--window", "1.5"], "with its unit"),
        (["--window", "51"], "room for 50"),
        (["--window", "2s"], "no clock"),
        (["--segment-format", "raven"], "needs times in seconds"),
        (["--encoder", "resnet18"], "is for pictures"),
        (["--weights", "a.npy"], "needs --encoder"),
    ],
)
def test_a_mistake_names_the_mend(capsys, flags, message):
    np.save("a.npy", np.random.default_rng(0).normal(size=(50, 2)))
    assert message in refusal(capsys, train, "--data", "a.npy", "--output", "run", *flags)
    assert not Path("run").exists()


@pytest.mark.parametrize(("size", "read"), [(None, (200, 224)), (300, (150, 300))])
def test_an_encoder_gets_the_size_that_it_was_trained_on(monkeypatch, size, read):
    from trg_torch.features.encoder import Encoder
    from trg_torch.readers import ReadOptions
    from trg_torch.tasks.options import DataOptions
    from trg_torch.tasks.recording import RecordingTask

    np.save("a.npy", np.zeros((2, 200, 400, 3), np.uint8))
    encoder = Encoder("squeezenet1_1", pretrained=False)
    monkeypatch.setattr("trg_torch.features.encoder.open_encoder", lambda *_, **__: encoder)
    task = RecordingTask(
        DataOptions(data="a.npy", encoder="squeezenet1_1"), ReadOptions(frame_size=size)
    )
    assert task[:].shape == (2, 3, *read)
