import json

import numpy as np
import pandas as pd
import pytest
import soundfile
from PIL import Image

from trg_torch.readers import ReadOptions, open_recording, recordings_in

X = np.random.default_rng(0).normal(size=(90, 2)) * [1, 100]


def write(path, rows, label="", rate=10, order=("seconds", "a", "b", "activity")):
    x = X[rows]
    frame = pd.DataFrame({"seconds": np.arange(len(x)) / rate, "a": x[:, 0], "b": x[:, 1]})
    frame.assign(activity=label)[list(order)].to_csv(path, index=False)
    return path


def test_files_are_joined_as_if_they_were_one(tmp_path):
    paths = [
        write(tmp_path / "1.csv", slice(30)),
        write(tmp_path / "2.csv", slice(30, 40), "walk", order=("b", "activity", "a", "seconds")),
        write(tmp_path / "3.csv", slice(40, 90), "Sit"),
    ]
    joined, whole = open_recording(paths), open_recording(write(tmp_path / "all.csv", slice(90)))
    assert joined.parts == list(zip(paths, [0, 30, 40], strict=True))
    assert (joined.breaks, joined.rate) == ([30, 40], pytest.approx(10))
    assert joined.seconds[[29, 30]].tolist() == [2.9, 0]
    assert joined.class_names == ["Sit", "walk"]
    assert joined.labels.tolist() == [-1] * 30 + [1] * 10 + [0] * 50
    assert joined.notes[0].startswith("Read 90 rows from 3 recordings ('1.csv', ")
    for rows in (slice(None), slice(29, 41), slice(30, 30), slice(85, 200), slice(3, 80, 17)):
        assert np.array_equal(joined.read(rows), whole.read(rows))
    again = open_recording(paths[1:], layout=json.loads(json.dumps(joined.layout)))
    assert np.array_equal(again.read(slice(None)), whole.read(slice(30, None)))


def test_files_that_do_not_fit_are_named(tmp_path):
    first = write(tmp_path / "1.csv", slice(30))
    with pytest.raises(ValueError, match=r"2.csv lacks the column\(s\) 'b' that .*1.csv has"):
        open_recording([first, write(tmp_path / "2.csv", slice(30), order=("seconds", "a"))])
    soundfile.write(tmp_path / "3.wav", X[:, 0].repeat(50) / 9, 8000)
    with pytest.raises(ValueError, match=r"3.wav holds audio, but .*1.csv has rows"):
        open_recording([first, tmp_path / "3.wav"])
    with pytest.raises(ValueError, match="no recording"):
        open_recording([])
    notes = open_recording([first, write(tmp_path / "4.csv", slice(30), rate=50)]).notes
    assert any("rates differ, from 10 Hz" in note for note in notes)


def test_each_array_numbers_its_own_classes(tmp_path):
    for name, classes in (("1", ["a", "b"]), ("2", ["c", "a"])):
        np.savez(tmp_path / name, x=X[:2], y=[0, 1], class_names=classes)
    joined = open_recording(tmp_path)
    assert [joined.class_names[i] for i in joined.labels] == ["a", "b", "c", "a"]


def test_one_label_file_serves_all_files_on_their_own_clocks(tmp_path):
    for name in ("mon", "tue"):
        np.savez(tmp_path / name, x=X[:10], fs=10)
    (tmp_path / "l.csv").write_text("file,start,end,label\ntue.npz,0.1,0.3,b\nmon.npz,0.8,1,a\n")
    joined = open_recording(tmp_path, ReadOptions(label_file=str(tmp_path / "l.csv")))
    assert joined.labels.tolist() == [-1] * 8 + [0, 0, -1, 1, 1] + [-1] * 7


def test_many_files_with_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr("trg_torch.readers.formats._MOST_OPEN_FILES", 2)
    x = X.copy()
    x[[20, 21, 55], 0] = x[70:80, 1] = np.nan
    for i, part in enumerate(np.split(x, 9)):
        np.save(tmp_path / f"{i}.npy", part)
    joined = open_recording(tmp_path, ReadOptions(fill_missing=True, scaling="none"))
    np.testing.assert_array_equal(joined.read_with_gaps(slice(None)), x)
    assert joined.read(slice(20, 56))[[0, -1], 0].tolist() == [X[22, 0], X[54, 0]]


LITTER = {
    "labels.csv": "file,start,end,label\nday2.csv,0,1,a\n",
    "label_next.csv": "position,seconds,label\n3,0.3,\n",
    "predictions.csv": "position,class,confidence\n0,a,0.9\n",
    "day2.txt": "0.1\t0.5\ta\n\\\t300\t500\n0.6\t0.9\t2\n",
    "events.tsv": "day2.wav\t0.1\t0.2\ta\nday2.wav\t0.3\t0.4\tb\n",
    "README.txt": "Recorded at 10 Hz\n",
    "setup.txt": "The watch was set to 10 Hz.\nDay 2 was wet, and so was day 10.\n",
    "empty.csv": "",
    "._day2.csv": "\0\5",
    "plot.png": "",
    "day2.TextGrid": "",
}


def test_a_folder_gives_its_recordings_without_labels_and_litter(tmp_path):
    for name, text in LITTER.items():
        (tmp_path / name).write_text(text)
    days = [write(tmp_path / f"day{i}.csv", slice(30)) for i in (2, 10)]
    assert recordings_in(tmp_path) == days
    assert any(
        "not read as recordings: 'day2.TextGrid'" in n for n in open_recording(tmp_path).notes
    )
    labels = tmp_path / "labels.csv"
    assert recordings_in([*days, labels], ReadOptions(label_file=str(labels))) == days

    for path, rate in zip(days, (16_000, 44_100), strict=True):
        path.unlink()
        soundfile.write(path.with_suffix(".wav"), np.resize(X[:, 0], rate // 2) / 9, rate)
    sound = open_recording(tmp_path)
    assert [path.name for path, _ in sound.parts] == ["day2.wav", "day10.wav"]
    assert (sound.breaks, sound.rate) == ([len(sound) // 2], pytest.approx(100))


def test_a_folder_of_images_is_one_recording(tmp_path):
    clips = [tmp_path / "a", tmp_path / "b"]
    for clip, size in zip(clips, ((8, 6), (20, 20)), strict=True):
        clip.mkdir()
        (clip / "labels.csv").write_text("file,label\n0.png,x\n")
        for i in range(3):
            Image.new("L", size).save(clip / f"{i}.png")
    assert (recordings_in(clips[0]), recordings_in(tmp_path)) == (clips[:1], clips)
    joined = open_recording(tmp_path)
    assert (joined.read(slice(None)).shape, joined.breaks) == ((6, 6, 8), [3])
    assert joined.notes[1] == "Each frame is a grey picture of 8×6."
