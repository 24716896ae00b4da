import csv

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image

from trg_torch.readers import ReadOptions, open_recording
from trg_torch.report.predictions import write_predictions
from trg_torch.report.segments import write_segments

NAMES = ["=1+1", "a;=b", "-x", 'say "a", twice', '"quoted" first', "бег", "7", "# start"]
COUNT = 48
CLOCKS = {
    "seconds": lambda i: i / 30,
    "late": lambda i: 1000 + i / 10,
    "negative": lambda i: i - 20,
    "nanoseconds": lambda i: 1700000000 * 10**9 + i * 10**7,
    "paused": lambda i: i + 500 * (i > 20),
    "descending": lambda i: (COUNT - i) / 4,
    "dates": lambda i: f"2024-03-01T08:{i:02}:00",
    "dates descending": lambda i: f"2024-03-01 08:{59 - i:02}:00",
    "time of day": lambda i: f"10:59:{12 + i}",
    "comma": lambda i: f"{1 + i / 8:.3f}".replace(".", ","),
    "repeated": lambda i: i // 4,
    "local dates": lambda i: f"01/03/2024 08:{i:02}",
    "restarting": lambda i: i % 20,
}
INEXACT = ("repeated", "restarting")


def make(folder, kind, name="x"):
    values = np.random.default_rng(0).normal(size=(COUNT, 2))
    if kind == "sound":
        soundfile.write(path := folder / f"{name}.wav", np.zeros(11000), 22050)
    elif kind == "array":
        np.save(path := folder / f"{name}.npy", values)
    elif kind == "images":
        (path := folder / name).mkdir()
        for i in range(COUNT):
            Image.new("L", (2, 2), i).save(path / f"{i}.png")
    elif kind == "video":
        pytest.importorskip("av")
        first, *rest = (Image.new("L", (8, 8), 5 * i) for i in range(COUNT))
        pauses = [30 + 10 * (i % 3) for i in range(COUNT)]
        first.save(
            path := folder / f"{name}.gif", save_all=True, append_images=rest, duration=pauses
        )
    else:
        rows = (f"{CLOCKS[kind](i)};{a:.0f};{b:.0f}\n" for i, (a, b) in enumerate(100 * values))
        (path := folder / f"{name}.csv").write_text("time;a;b\n" + "".join(rows))
    return path


def round_trip(data, path, style, seed):
    """The classes written and those read back."""
    recording, generator = open_recording(data), np.random.default_rng(seed)
    count = len(recording)
    borders = np.unique([0, 1, *generator.integers(count, size=12), count - 1, count])
    classes = generator.integers(-1, len(NAMES), len(borders) - 1)
    classes[-1] = 0
    clock = {name: getattr(recording, name) for name in ("times", "time_name", "seconds", "parts")}
    sure = generator.random(len(classes))
    files = write_segments(
        path, borders[:-1], borders[1:], classes, sure, NAMES, **clock, style=style
    )
    again = open_recording(data, ReadOptions(label_file=list(map(str, files))))
    written = [[*NAMES, ""][i] for i in np.repeat(classes, np.diff(borders))]
    return written, [[*again.class_names, ""][i] for i in again.labels.tolist()]


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("kind", ["sound", "video", "array", "images", *CLOCKS])
def test_the_csv_reads_back_frame_for_frame(tmp_path, kind, copies):
    data = [make(tmp_path, kind, name) for name in ("x", "=y")[:copies]]
    for seed in range(3):
        written, read = round_trip(data, tmp_path / "segments.csv", "csv", seed)
        assert read == written
    header, *rows = csv.reader((tmp_path / "segments.csv").read_text("utf-8").splitlines())
    frames = ["start_frame", "end_frame"] * (kind in INEXACT)
    assert header == [*["file"] * (copies - 1), "start", "end", "class", "confidence", *frames]
    assert not any(field.startswith(("=", "-x")) or ";=" in field for row in rows for field in row)


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("style", ["audacity", "raven"])
@pytest.mark.parametrize("kind", ["sound", "video", "late", "nanoseconds", "dates descending"])
def test_the_tools_styles_read_back(tmp_path, kind, style, copies):
    data = [make(tmp_path, kind, name) for name in ("x", "x2")[:copies]]
    written, read = round_trip(data, tmp_path / "segments.txt", style, 0)
    assert read == written


def test_what_the_tools_are_given(tmp_path):
    path, seconds = tmp_path / "s.txt", np.arange(4) / 2
    segments = np.array([0, 1, 2]), np.array([1, 2, 4]), np.array([0, -1, 1]), np.full(3, 0.5)
    write_segments(path, *segments, ["a\tb", "c"], seconds=seconds, style="audacity")
    assert path.read_text() == "0.000000\t0.500000\ta b\n1.000000\t2.000000\tc\n"
    parts = [(make(tmp_path, "sound"), 0)]
    write_segments(path, *segments, ["a", "c"], seconds=seconds, parts=parts, style="raven")
    assert path.read_text().splitlines()[::2] == [
        "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\t"
        "Annotation\tConfidence",
        "2\tSpectrogram 1\t1\t1.000000\t2.000000\t0.0\t11025.0\tc\t0.5000",
    ]
    before = path.read_text()
    with pytest.raises(ValueError, match="needs times in seconds"):
        write_segments(path, *segments, ["a", "c"], style="raven")
    with pytest.raises(ValueError, match="one of 1 names"):
        write_segments(path, *segments, ["a"])
    assert path.read_text() == before


@pytest.mark.parametrize("kind", ["sound", "array", "images", "repeated", "dates"])
def test_predictions_read_back(tmp_path, kind):
    data, path = make(tmp_path, kind), tmp_path / "predictions.csv"
    recording = open_recording(data)
    classes = torch.arange(len(recording)) % (len(NAMES) + 1) - 1
    chunks = [(classes, torch.ones(len(classes)))]
    write_predictions(path, chunks, NAMES, times=recording.times, time_name=recording.time_name)
    again = open_recording(data, ReadOptions(label_file=str(path)))
    read = [[*again.class_names, ""][i] for i in again.labels.tolist()]
    assert read == [[*NAMES, ""][i] for i in classes.tolist()]
