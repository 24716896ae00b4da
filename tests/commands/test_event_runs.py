"""Events, epochs, summaries and teaching further, through the commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_tools import (  # noqa: F401
    ROOT,
    evaluate,
    in_empty_folder,
    no_pictures,
    refusal,
    rows,
    train,
)
from recordings import SHORT, write_recording

from trg_torch.readers import ReadOptions, open_recording
from trg_torch.tasks.options import DataOptions
from trg_torch.tasks.recording import RecordingTask

pytestmark = pytest.mark.usefixtures("no_pictures")


def task(*texts, names=("first.txt", "second.txt"), **options):
    write_recording("a.csv", 0, **SHORT)
    for name, text in zip(names, texts, strict=False):
        Path(name).write_text(text)
    reading = ReadOptions(label_file=list(names[: len(texts)]))
    return RecordingTask(DataOptions(data="a.csv", **options), reading)


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        ("time\n1\n2.5\n", [50, 125]),
        ("Onset (ms)\n1000\n2500\n", [50, 125]),
        ("time\n1,0\n2,5\n", [50, 125]),
        ("sep=,\nNight two\ntime\n1\n2.5\n", [50, 125]),
        ("time\n(ms)\n1000\n2500\n", [50, 125]),
        ("1.0\n2.5\n", [50, 125]),
        ("frame\n50\n125\n", [50, 125]),
        ("file,time\na.csv,1\na.csv,2.5\n", [50, 125]),
        ("start,end\n1,1.04\n", [50, 51]),
        ("1.000000\t1.040000\t\n", [50, 51]),
    ],
)
def test_marks_without_a_class_are_events(text, marked):
    opened = task(text)
    assert opened.class_names == ["event", "background"]
    assert np.flatnonzero(opened.labels == 0).tolist() == marked


@pytest.mark.parametrize(
    ("texts", "background"),
    [
        (["start,end,label\n1,2,call"], "background"),
        (["start,end,label\n1,2,call", "time,label\n9,call\n12,Background"], "Background"),
        (["start,end,label\n1,2,call", "start,end,label\n3,4,song"], None),
        (["time,label\n9,call\n12,background"], None),
        (["position,label\n9,"], None),
    ],
)
def test_which_labels_mean_events(texts, background):
    assert task(*texts).conventions.get("background") == background


def test_answers_of_one_class_are_no_events():
    assert not task("position,label\n9,call", names=["label_next.csv"]).conventions


def test_a_tools_export_with_gaps_gets_a_notice_whose_advice_works(capsys):
    export = "3.000000\t6.000000\tslow\n6.000000\t9.000000\tfast\n12.000000\t14.000000\tslow\n"
    assert any("--background" in note for note in task(export).notes())
    flags = ["--label-file", "first.txt", "--background", "rest", "--segment-format", "audacity"]
    train("--data", "a.csv", *flags, "--output", "run")
    assert "the gaps in the 14 s that you have looked through are 'rest'" in capsys.readouterr().out
    assert [row["class"] for row in rows("run/segments.csv")] == ["rest", "slow", "fast"] * 2
    assert "rest" not in Path("run/segments.txt").read_text()


def test_epochs_are_written_suggested_and_kept_by_the_model():
    truth = write_recording("a.csv", 0, 2, **SHORT)
    train("--data", "a.csv", "--epoch", "1s", "--output", "run", "--suggest", 4)
    assert [row["class"] for row in rows("run/epochs.csv")] == truth[::50].tolist()
    asked = pd.read_csv("run/label_next.csv").assign(label="slow")
    asked.to_csv("answers.csv", index=False)
    sources = open_recording("a.csv", ReadOptions(label_file="answers.csv")).sources
    assert np.diff(sources[-1].spans).tolist() == [[50]] * 4
    assert not (asked["start_frame"] % 50).any()
    write_recording("b.csv", 1, length=925, run=160)
    evaluate("--checkpoint", "run", "--data", "a.csv", "b.csv", "--output", "study")
    assert len(rows("study/epochs.csv")) == 18 + 19
    assert float(rows("study/scores.csv")[-1]["kappa"]) == 1


def test_a_run_is_taught_further_and_such_a_run_resumes(capsys):
    first = write_recording("a.csv", 0, 3, **SHORT)
    second = write_recording("b.csv", 1, names=("rest", "slow", "fast", "buzz"), classes=4, **SHORT)
    train("--data", "a.csv", "--output", "first", "--min-segment", "1s")
    Path("b.txt").write_text("start,end,label\n7,8,buzz\n")
    train("--checkpoint", "first", "--data", "b.csv", "--label-file", "b.txt", "--output", "second")
    assert "cannot predict" not in capsys.readouterr().out
    predictions = pd.read_csv("second/predictions.csv")
    assert (predictions["class"] == second).mean() > 0.93
    Path("second/metrics.json").unlink()
    train("--output", "second", "--resume")
    pd.testing.assert_frame_equal(pd.read_csv("second/predictions.csv"), predictions)
    evaluate("--checkpoint", "second", "--data", "a.csv", "--predictions", "p.csv")
    assert (pd.read_csv("p.csv")["class"] == first).mean() > 0.93
    flags = ["--checkpoint", "second", "--data", "a.csv"]
    assert "model's classes" in refusal(capsys, evaluate, *flags, "--background", "x")
    assert "looks ahead" in refusal(capsys, evaluate, *flags, "--epoch", 5, "--online")
    assert "exists" in refusal(capsys, evaluate, *flags, "--output", "second")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--min-segment", "1.5"], "with its unit"),
        (["--epoch", "30s"], "no clock"),
        (["--summary-bin", "1h"], "no clock"),
        (["--checked-until", "end"], "--background"),
        (["--checkpoint", ROOT / "tests/data/release_2/run"], "from its config.yaml"),
        (["--checkpoint", "nowhere"], "no checkpoint"),
        (["--checkpoint", "nowhere", "--scaling", "none"], "fixes --scaling"),
    ],
)
def test_a_mistake_names_the_mend(capsys, flags, message):
    np.save("a.npy", np.random.default_rng(0).normal(size=(50, 2)))
    assert message in refusal(capsys, train, "--data", "a.npy", "--output", "run", *flags)
    assert not Path("run").exists()
