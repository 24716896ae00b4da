import csv

import numpy as np
import pytest
import torch
from PIL import Image

from trg_torch.report.predictions import write_predictions
from trg_torch.report.timeline import plot_timeline


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_positions_run_on_across_chunks(tmp_path):
    chunks = [(torch.tensor([1, -1]), torch.tensor([0.5, 0])), (torch.tensor([0]), torch.ones(1))]
    path, times = tmp_path / "out.csv", np.array([-0.5, 0, 0.25])
    assert write_predictions(path, iter(chunks), ["бег", "a,b"], times=times, time_name="s") == 3
    assert rows(path) == [
        ["position", "s", "class", "confidence"],
        ["0", "-0.5", "a,b", "0.5000"],
        ["1", "0.0", "", ""],
        ["2", "0.25", "бег", "1.0000"],
    ]


@pytest.mark.parametrize(
    ("text", "written"),
    [
        *((text, "'" + text) for text in ("=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", '"=1')),
        ("a;=1", "a;'=1"),
        ("-1", "-1"),
        ("e-mail", "e-mail"),
    ],
)
def test_text_cannot_become_a_formula(tmp_path, text, written):
    chunks = [(torch.tensor([0]), torch.ones(1))]
    write_predictions(tmp_path / "out.csv", chunks, [text], times=np.array([text]), time_name=text)
    header, row = rows(tmp_path / "out.csv")
    assert [header[1], row[1], row[2]] == [written] * 3


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    chunks = [(torch.tensor([index]), torch.ones(1)) for index in (0, 5)]
    with pytest.raises(ValueError, match="Class indices"):
        write_predictions(path, chunks, ["a"])
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_one_frame_in_a_million_stays_visible(tmp_path):
    classes = torch.zeros(1_000_000, dtype=torch.int64)
    classes[500_000] = 1
    names = [r"$\frac$ 5", "бег"]
    figure = plot_timeline(
        tmp_path / "t.png",
        classes,
        torch.ones(len(classes)),
        names,
        labels=classes,
        suggestions=[9],
    )
    top = figure.axes[0]
    opacity = top.images[0].get_array()[..., 3]
    assert np.flatnonzero(opacity[1]).tolist() == [opacity.shape[1] // 2]
    assert [label.get_text() for label in top.get_yticklabels()] == names
    assert len(top.lines[0].get_xdata()) < 2000
    with Image.open(tmp_path / "t.png") as image:
        assert image.format == "PNG"


@pytest.mark.filterwarnings("error")
def test_many_classes_or_none(tmp_path):
    names = [f"歩く {i}" for i in range(500)]
    figure = plot_timeline(tmp_path / "t.png", torch.arange(500), torch.ones(500), names)
    assert figure.axes[0].get_yticklabels()[-1].get_text() == "(470 others)"
    figure = plot_timeline(tmp_path / "t.png", torch.tensor([-1]), torch.zeros(1), [])
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["(no class)"]
