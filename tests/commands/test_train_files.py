import re
from pathlib import Path

import numpy as np
import pytest
import torch
from command_tools import (  # noqa: F401
    evaluate,
    in_empty_folder,
    no_pictures,
    refusal,
    rows,
    train,
    write_table,
)

from trg_datasets import load_mnist
from trg_torch import TRG
from trg_torch.features.images import Pixels

quick = pytest.mark.usefixtures("no_pictures")


def classes(path):
    return [row["class"] for row in rows(path)]


def test_a_table_gets_a_label_for_every_frame_and_the_model_stands_alone(capsys):
    truth = write_table("day.csv")
    train("--data", "day.csv", "--suggest", 7, "--epochs", 3, "--progress")
    printed = capsys.readouterr()
    assert "centred and scaled" in printed.out
    assert "/1200" in printed.err
    # Each label lies on a border, which leaves the borders open by a frame or two.
    assert np.mean(np.equal(classes("runs/day-1/predictions.csv"), truth)) > 0.98
    assert Path("runs/day-1/timeline.png").exists()
    positions = {int(row["position"]) for row in rows("runs/day-1/label_next.csv")}
    assert len(positions) == 7
    assert all(position < 400 and position % 50 for position in positions)
    assert torch.load("runs/day-1/model.ckpt", weights_only=True)["run"]["class_names"] == [
        "sit",
        "walk",
    ]

    Path("day.csv").unlink()
    truth = write_table("new.csv", every=1, seed=1)
    evaluate("--checkpoint", "runs/day-1/model.ckpt", "--data", "new.csv", "--predictions", "p.csv")
    assert re.search(r"segments: (1.00|0.99).. on 400", capsys.readouterr().out)
    assert np.mean(np.equal(classes("p.csv"), truth)) > 0.98


@quick
@pytest.mark.parametrize("rule", ["diffusion", "paper", "reference"])
def test_confidence_lies_between_0_and_1(rule):
    write_table("day.csv", every=3)
    train("--data", "day.csv", "--rule", rule, "--output", "out")
    confidences = [float(row["confidence"]) for row in rows("out/predictions.csv") if row["class"]]
    assert 0 <= min(confidences) <= max(confidences) <= 1
    assert np.median(confidences) > 0.5


def test_from_no_labels_to_one_class_to_two(capsys):
    truth = write_table("day.csv", every=0)
    train("--data", "day.csv", "--output", "none")
    assert set(classes("none/predictions.csv")) == {""}
    positions = [int(row["position"]) for row in rows("none/label_next.csv")]
    for name in ("sit", "walk"):
        lines = [f"{position},{name}" for position in positions if truth[position] == name]
        Path(f"label_next_{name}.csv").write_text("\n".join(["position,label", *lines]))
    train("--data", "day.csv", "--label-file", "label_next_sit.csv", "--output", "one")
    assert "only one class" in capsys.readouterr().out
    assert set(classes("one/predictions.csv")) == {"sit"}
    train(
        "--data",
        "day.csv",
        "--label-file",
        "label_next_sit.csv",
        "--label-file=label_next_walk.csv",
        "--output",
        "two",
    )
    assert classes("two/predictions.csv") == truth
    evaluate("--checkpoint", "none/model.ckpt", "--data", "day.csv", "--predictions", "p.csv")
    assert set(classes("p.csv")) == {""}


@quick
def test_features_suit_the_pictures():
    digits = load_mnist("train")[0][:40].numpy()
    colours = np.random.default_rng(0).random((40, 1, 1, 3)) * np.ones((8, 8, 1))
    for name, frames, flags, expected in (
        ("shapes", digits, (), "Gradients(normalize=True)"),
        ("scenes", 255 - digits, (), "Gradients(normalize=False)"),
        ("colours", colours, (), "Pixels()"),
        ("asked", digits, ("--features", "pixels"), "Pixels()"),
    ):
        np.save(name, frames)
        train("--data", f"{name}.npy", "--output", name, *flags)
        assert repr(TRG.load(f"{name}/model.ckpt").features) == expected


@quick
@pytest.mark.filterwarnings("default::UserWarning")
def test_advice_is_one_plain_line_and_flags_must_suit_the_file(capsys):
    write_table("day.csv")
    train("--data", "day.csv", "--epsilon", "1e-9")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: epsilon=1e-09 makes nearly every frame a node")
    assert "for pictures" in refusal(capsys, train, "--data", "day.csv", "--features", "pixels")
    assert "for audio" in refusal(capsys, train, "--data", "day.csv", "--rasta")
    assert "does not apply" in refusal(capsys, train, "--data", "day.csv", "--labels", 3)
    assert [path.name for path in Path("runs").iterdir()] == ["day-1"]


@pytest.mark.parametrize("features", [None, Pixels()], ids=["vectors", "pictures"])
def test_a_saved_model_labels_data_both_ways(monkeypatch, features):
    monkeypatch.setattr("trg_torch.tasks.task._CHUNK_VALUES", 100)
    generator = torch.Generator().manual_seed(0)
    x, new = torch.rand(2, 200, *((2, 2) if features else (4,)), generator=generator)
    model = TRG(3, "paper", 0.3, features=features)
    model.partial_fit(x, torch.randint(-1, 3, (200,), generator=generator))
    model.save("model.pt")
    np.save("new.npy", new)
    words = ("--checkpoint", "model.pt", "--data", "new.npy", "--predictions")
    evaluate(*words, "nearest.csv")
    evaluate(*words, "online.csv", "--online")
    for path, scores in (("nearest.csv", model(new)), ("online.csv", model.predict_sequence(new))):
        assert [int(name or -1) for name in classes(path)] == model.classify(scores).tolist()
    assert classes("nearest.csv") != classes("online.csv")


def test_evaluate_names_mistakes_and_overwrites_only_when_told(capsys):
    model = TRG(2)
    model.partial_fit(torch.eye(2), [0, 1])
    model.save("model.pt")
    np.save("new.npy", np.eye(2))
    np.save("wide.npy", np.eye(3))
    Path("p.csv").write_text("mine")
    Path("cut.pt").write_bytes(Path("model.pt").read_bytes()[:500])
    on_new = ("--checkpoint", "model.pt", "--data", "new.npy")
    for words, message in (
        ((), "--checkpoint"),
        (("--checkpoint", "absent.pt"), "no checkpoint"),
        (("--checkpoint", "cut.pt"), "truncated"),
        (("--checkpoint", "model.pt"), "Give --data"),
        (("--checkpoint", "model.pt", "--online"), "needs --data"),
        (("--checkpoint", "model.pt", "--data", "wide.npy", "--predictions", "q.csv"), "wide.npy"),
        (on_new, "--predictions"),
        ((*on_new, "--predictions", "p.csv"), "--overwrite"),
        ((*on_new, "--predictions", "new.npy", "--overwrite"), "one of the inputs"),
    ):
        assert message in refusal(capsys, evaluate, *words)
    assert Path("p.csv").read_text() == "mine"
    evaluate(*on_new, "--predictions", "p.csv", "--overwrite")
    assert classes("p.csv") == ["0", "1"]


def test_a_format_1_checkpoint_of_the_command_labels_new_data():
    """Never remake this file: it stands for what users have saved."""
    saved = Path(__file__).parents[1] / "data" / "format1_command.ckpt"
    truth = write_table("new.csv", seed=3)
    evaluate("--checkpoint", saved, "--data", "new.csv", "--predictions", "p.csv")
    assert classes("p.csv") == truth


def test_label_flags_are_kept_and_a_useless_file_is_the_last_word(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table("a.csv", every=0)
    Path("day.csv").write_text("start,end,label\n21:30:00,21:30:02,sit\n21:30:05,21:30:07,walk\n")
    Path("other.csv").write_text("file,position,label\nb.csv,3,sit\n")
    why = "No label of other.csv could be placed: left out 1 label of other recordings ('b.csv')"
    assert why in refusal(capsys, train, "--data", "a.csv", "--label-file", "other.csv")
    flags = "--label-offset", "21:30:00", "--label-file", "day.csv", "other.csv"
    train("--data", "a.csv", *flags, "--output", "run")
    *lines, last = capsys.readouterr().out.splitlines()
    assert last.startswith(why)
    assert "'walk' at 5.0 to 6.9 (positions 50-69)" in "".join(lines)
    train("--output", "run", "--resume", "--label-offset", "21:30:00")
    new = "--checkpoint", "run", "--data", "a.csv"
    assert why in refusal(capsys, evaluate, *new, "--label-file", "other.csv")
    evaluate(*new, *flags)
    assert capsys.readouterr().out.splitlines()[-1].startswith(why)
