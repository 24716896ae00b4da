import json
import sys

import numpy as np
import pytest
import scipy.io
import soundfile
import torch
from display_matrix import mark_as_turned
from PIL import Image
from scipy.signal import resample_poly

from trg_torch.features.audio import AuditorySpectrum
from trg_torch.readers import ReadOptions, open_recording
from trg_torch.report.predictions import write_label_next

X = np.random.default_rng(0).normal(size=(12, 3))
LEVELS = np.arange(12) * 20
DIGITS = {"kind": "images", "frame_size": [28, 28], "class_names": ["0", "1"]}


def read(path, layout=None, **options):
    return open_recording(path, ReadOptions(**options), layout=layout)


def frames(recording):
    return torch.cat(list(recording.chunks(1000)))


def write_video(path, rotation=0):
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg4", rate=10)
        stream.width, stream.height = 128, 96
        for level in LEVELS:
            picture = np.full((96, 128, 3), level, np.uint8)
            picture[:16] = 255
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        container.mux(stream.encode())
    if rotation:
        mark_as_turned(path, rotation)


@pytest.fixture
def source(tmp_path):
    def source(name):
        path = tmp_path / name
        if name == "x.csv":
            rows = (f"{i / 10},{a},{b * 100}\n" for i, (a, b, _) in enumerate(X))
            path.write_text("time,a,b\n" + "".join(rows))
        elif name == "x.npy":
            np.save(path, np.asfortranarray(X.astype(">f8")))
        elif name == "x.npz":
            np.savez_compressed(path, frames=np.tile(LEVELS.astype(np.uint8), (3, 8, 8, 1)).T)
        elif name == "x.wav":
            soundfile.write(path, np.random.default_rng(0).uniform(-1, 1, (22050, 2)), 44100)
        elif name == "x.mp4":
            write_video(path)
        else:
            path.mkdir()
            for i, level in enumerate(LEVELS):
                Image.new("L", (200, 100), int(level)).save(path / f"f{i}.png")
        return path

    return source


@pytest.mark.parametrize("name", ["x.csv", "x.npy", "x.npz", "x.wav", "x.mp4", "images"])
def test_every_kind_keeps_the_contract(source, tmp_path, name):
    path = source(name)
    recording = read(path)
    whole = frames(recording)
    assert len(whole) == len(recording)
    for size, start in ((1, 0), (5, 3), (7, 11)):
        chunks = list(recording.chunks(size, start))
        assert all(len(chunk) == size for chunk in chunks[:-1])
        assert torch.equal(torch.cat(chunks), whole[start:])

    suggested = tmp_path / "label_next.csv"
    write_label_next(suggested, [9, 2, 5], times=recording.times, time_name=recording.time_name)
    lines = suggested.read_text().splitlines()
    suggested.write_text("\n".join([lines[0], lines[1] + "b", lines[2] + "a", lines[3]]))
    again = read(path, json.loads(json.dumps(recording.layout)), label_file=str(suggested))
    assert torch.equal(frames(again), whole)
    assert again.labels[:10].tolist() == [-1, -1, 0, -1, -1, -1, -1, -1, -1, 1]


def test_arrays_keep_their_precision_and_take_columns(tmp_path):
    path = tmp_path / "x.npy"
    np.save(path, X + 1e9)
    assert np.array_equal(frames(read(path, scaling="none")), X + 1e9)
    np.save(path, np.c_[np.arange(12), X, [3, -1, np.nan, 10] * 3])
    recording = read(path, label_column=5, scaling="none")
    assert np.array_equal(frames(recording), X)
    assert (recording.class_names, recording.labels[:4].tolist()) == (["3", "10"], [0, -1, -1, 1])
    assert "are read as gaps, in column(s) '5'" in " ".join(read(path).notes)


def test_npz_labels_by_number_name_or_list(tmp_path):
    path = tmp_path / "x.npz"
    for extra in ({"y": [1, -1, 0] * 4, "class_names": ["a", "b"]}, {"labels": ["b", "", "a"] * 4}):
        np.savez(path, X=X, t=np.arange(12) / 2, **extra)
        recording = read(path)
        assert (recording.class_names, recording.labels[:3].tolist()) == (["a", "b"], [1, -1, 0])
        assert recording.times[3] == 1.5
    np.savez(path, x=X, y=[1, -1, 0] * 4)
    layout = {"kind": "array", "width": 3, "class_names": ["walk", "run"]}
    assert read(path, layout).labels[:3].tolist() == [1, -1, 0]


@pytest.mark.parametrize("gap", [np.nan, np.inf, None])
def test_the_authors_mat_layout(tmp_path, gap):
    labels = np.arange(12) % 4
    targets = np.eye(4)[labels]
    if gap is not None:
        targets[5:], labels[5:] = gap, -1
    features = np.c_[X, np.zeros(12)]
    scipy.io.savemat(tmp_path / "x.mat", {"video": np.c_[features, targets]})
    recording = read(tmp_path / "x.mat", scaling="none")
    assert np.array_equal(frames(recording), features)
    assert recording.labels.tolist() == labels.tolist()
    np.save(tmp_path / "new.npy", features)
    assert np.array_equal(frames(read(tmp_path / "new.npy", recording.layout)), features)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": np.array([{}], dtype=object)}, "pickled"),
        ({"a": X, "b": X}, "--variable"),
        ({"x": X, "y": [0, 1]}, "12 frames"),
        ({"x": X, "y": X[:, 0]}, "whole number"),
        ({"x": X, "y": X}, "not one-hot"),
        ({"x": X[:0]}, "shape"),
        ({"x": X * 1j}, "real numbers"),
        ({"x": np.zeros((2, 70_000), np.uint8)}, "65,536"),
        ({"x": np.full((2, 5, 5), np.inf)}, "position 0: inf"),
    ],
)
def test_bad_arrays(tmp_path, arrays, message):
    np.savez(tmp_path / "x.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "x.npz")


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.mat", "x.wav", "x.mp4", "x.xlsx"])
@pytest.mark.parametrize("content", [b"", b"not what the name says" * 10])
def test_foreign_files_are_refused_by_name(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=name):
        read(tmp_path / name)


def test_a_cut_array_is_refused(source):
    path = source("x.npy")
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(ValueError, match="cut short"):
        read(path)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_audio_read_in_pieces_equals_the_whole(tmp_path, monkeypatch, rate):
    monkeypatch.setattr("trg_torch.readers.media.audio.BLOCK_VALUES", 3001)
    sound = np.random.default_rng(0).uniform(-1, 1, (rate // 2, 2))
    soundfile.write(tmp_path / "x.wav", sound, rate, "DOUBLE")
    recording = read(tmp_path / "x.wav", {"kind": "audio", "class_names": [], "rasta": True})
    whole = torch.from_numpy(resample_poly(sound.mean(axis=1), 16000, rate))
    torch.testing.assert_close(frames(recording), AuditorySpectrum(rasta=True)(whole).float())
    assert recording.times[:2].tolist() == [0.0125, 0.0225]


def test_images_come_in_natural_order_and_small(source):
    folder = source("images")
    (folder / "._f1.png").write_bytes(b"litter")
    pictures = frames(read(folder))
    assert pictures.shape == (12, 32, 64)
    np.testing.assert_allclose(pictures.mean(dim=(1, 2)), LEVELS / 255, atol=1e-6)
    assert frames(read(folder, frame_size=[5, 7], colour=True)).shape == (12, 3, 5, 7)
    with pytest.raises(ValueError, match=r"65,536.*--frame-size"):
        read(folder, frame_size=1000)
    (folder / "f3.png").write_bytes(b"broken")
    with pytest.raises(ValueError, match=r"f3\.png is not a readable image"):
        read(folder)


def test_images_of_16_bits_with_alpha_or_turned(tmp_path):
    Image.fromarray(np.full((2, 2), 13107, np.uint16)).save(tmp_path / "1.png")
    Image.new("RGBA", (2, 2), (0, 0, 0, 0)).save(tmp_path / "2.png")
    exif = Image.Exif()
    exif[0x0112] = 3  # upside down
    Image.fromarray(np.array([[0, 0], [0, 255]], np.uint8)).save(tmp_path / "3.png", exif=exif)
    np.testing.assert_allclose(frames(read(tmp_path))[:, 0, 0], [0.2, 1, 1], atol=1e-6)


@pytest.mark.parametrize("name", ["x.npz", "x.mp4", "images"])
def test_any_pictures_suit_a_picture_model(source, name):
    path = source(name)
    pictures = frames(read(path, DIGITS))
    assert pictures.shape == (12, 28, 28)
    np.testing.assert_allclose(pictures[:, 20, 14], LEVELS / 255, atol=0.03)
    with pytest.raises(ValueError, match="trained on rows of numbers"):
        read(path, {"kind": "array", "width": 3, "class_names": []})


def test_a_video_filmed_sideways_is_turned(tmp_path):
    write_video(tmp_path / "x.mp4", rotation=90)
    first = frames(read(tmp_path / "x.mp4"))[0]
    assert first.shape == (3, 64, 48)
    assert first[:, :, 2].min() > 0.9  # a quarter turn to the left brings the top band there


def test_video_without_pyav(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    (tmp_path / "x.mp4").touch()
    with pytest.raises(ValueError, match="pip install av"):
        read(tmp_path / "x.mp4")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("x.mp4", "start,end,label\n0.1,0.3,a\n0.3,0.4,b\n"),
        ("x.mp4", "0.1\t0.3\ta\n0.3\t0.3\tb\n"),
        ("x.mp4", "My labels\n\nStart (s);End (s);Class\n0,1;0:00,3;a\n;;\n0,3;0,4; b \n"),
        ("x.csv", "start,end,label\n0.1,0.3,a\n0.3,0.4,b\n"),
        ("x.mp4", "start (ms),end (ms),label\n100,300,a\n300,400,b\n"),
        ("x.csv", "time,activity\n0.09,a\n0.21,A\n0.3,b\n"),
        ("x.npy", "start_frame,end_frame,label\n1,2,a\n3,3,b\n"),
        ("x.npy", "Subject,Ann\nlabel,frame\na,1\na,2.0\nb,3\n,4\n"),
        ("images", "Labels\nfile,label\nF1.PNG,a\nshots\\f2.png,a\nf3,b\n"),
    ],
)
def test_label_files(source, tmp_path, name, content):
    (tmp_path / "labels.csv").write_text(content, encoding="utf-16")
    recording = read(source(name), label_file=str(tmp_path / "labels.csv"))
    assert recording.class_names == ["a", "b"]
    assert recording.labels.tolist() == [-1, 0, 0, 1] + [-1] * 8


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.npy", "frame,label\n12,a\n", "line 2: '12'.*0 to 11"),
        ("x.npy", "frame,label\n-1,a\n", "line 2: '-1'"),
        ("x.npy", "frame,label\n1,a\n1,b\n", "line 3.*line 2"),
        ("x.npy", "start,end,label\n1,2,a\n", "no times.*start_frame"),
        ("x.npy", "1,a\n2,b\n", "no header"),
        ("x.csv", "start,end,label\n0.5,0.2,a\n", "line 2.*Swap"),
        ("x.csv", "start,end,label\n100,200,a\n", "outside the recording"),
        ("x.csv", "time,label\n01/02/2024,a\n", "line 2: '01/02/2024' is a date, and the"),
        ("x.wav", "start (ms),end (s),label\n0,200,a\n", "same unit"),
        ("images", "file,label\nf99.png,a\n", "line 2.*no image 'f99.png'"),
    ],
)
def test_bad_label_files(source, tmp_path, name, content, message):
    (tmp_path / "labels.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read(source(name), label_file=str(tmp_path / "labels.csv"))


def test_later_labels_override_earlier_ones(tmp_path):
    (tmp_path / "x.csv").write_text("a,label\n1,old\n5,kept\n2,\n")
    (tmp_path / "1.csv").write_text("position,label\n0,new\n2,old\n")
    (tmp_path / "2.csv").write_text("position,label\n2,NEW\n")
    recording = read(tmp_path / "x.csv", label_file=[str(tmp_path / f"{i}.csv") for i in (1, 2)])
    assert (recording.class_names, recording.labels.tolist()) == (["kept", "new"], [1, 0, 1])
