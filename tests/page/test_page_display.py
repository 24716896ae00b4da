"""What is sent for the screen, against plain computations on the whole recording."""

import base64
import io

import numpy as np
import pytest
import soundfile
from page_tools import write_columns, write_counter, write_sound, write_video
from PIL import Image

from trg_torch.page.display import pyramid, video
from trg_torch.page.display.clock import Clock
from trg_torch.page.display.pose import points_in
from trg_torch.page.display.screen import Screen
from trg_torch.page.display.timeline import Timeline
from trg_torch.page.display.video import Decoders, Video
from trg_torch.readers import ReadOptions, open_recording
from trg_torch.timeline.labelling import Labelling


def unpacked(view, dtype):
    return np.frombuffer(base64.b64decode(view["data"]), dtype).reshape(view["count"], -1)


def test_envelopes_are_the_extremes_in_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "_STORED_VALUES", 4000)  # so that fine views are pooled anew
    rng = np.random.default_rng(0)
    values = rng.normal(size=(10_007, 2)) * [1, 300] + [1e9, 0]
    values[500:520, 1] = np.nan
    np.save(tmp_path / "x.npy", values)
    screen = Screen(open_recording(tmp_path / "x.npy", ReadOptions(fill_missing=True)))
    offsets = [lane["offset"] for lane in screen.describe()["signal"]["channels"]]
    for start, end in [(0, 10_007), (490, 530), (10_006, 10_007), (9000, 10_007), (3, 700)]:
        view = screen.view(start, end, 100, 5, [0, 1])["signal"]
        first, step, count = view["first"], view["step"], view["count"]
        assert count <= 101
        assert first <= start < end <= first + step * count
        blocks = [values[first + i * step :][:step] - offsets for i in range(count)]
        wanted = [np.r_[-np.fmin.reduce(block), np.fmax.reduce(block)] for block in blocks]
        np.testing.assert_allclose(unpacked(view, "<f4"), wanted, atol=1e-3)


def test_any_of_a_thousand_columns_is_a_trace(tmp_path):
    np.save(tmp_path / "x.npy", values := np.random.default_rng(0).normal(size=(64, 1000)))
    screen, picked = Screen(open_recording(tmp_path / "x.npy")), [999, 3, 500]
    offsets = np.array([channel["offset"] for channel in screen.describe()["signal"]["channels"]])
    maxima = unpacked(screen.view(0, 64, 64, 5, picked)["signal"], "<f4")[:, 3:]
    np.testing.assert_allclose(maxima + offsets[picked], values[:, picked], atol=1e-5)


def test_a_channel_has_its_rhythm_at_the_marked_height_at_any_zoom(tmp_path):
    seconds = np.arange(12_000) / 100
    wave = 500 + np.sin(2 * np.pi * np.where(seconds < 60, 10, 20) * seconds)
    table = write_columns(tmp_path / "x.csv", time_s=seconds, other=np.cos(seconds), eeg=wave)
    screen = Screen(open_recording(table))
    heights = {text: height for height, text in screen.describe()["signal"]["marks"]}
    for start, end, columns in ((0, 12_000, 20), (5000, 7000, 500), (5900, 6100, 500)):
        view = screen.view(start, end, columns, 5, spectra=[1])["signal"]["spectra"][1]
        shades = unpacked(view, "u1")[[0, -2]]
        middles = [np.flatnonzero(row == row.max()).mean() / 128 for row in shades]
        assert middles == pytest.approx([heights["10 Hz"], heights["20 Hz"]], abs=0.03)


@pytest.mark.parametrize(
    ("points", "axes", "animals"),
    [
        (["nose"], [" x", " y", " likelihood"], [""]),
        (["nose", "tail"], [".x", ".y"], ["", ""]),
        (["m1 left ear", "m2 left ear", "single food"], [" x", " y"], ["m1", "m2", "single"]),
        (["track_0 nose", "track_1 nose"], [" x", " y", " score"], ["track_0", "track_1"]),
        (["rat1_tail-m", "rat2_tail-m"], ["_x", "_y"], ["rat1", "rat2"]),
        (["left_paw", "right_paw", "tail_base"], ["_x", "_y"], ["", "", ""]),
        (["acc", "gyro"], ["_x", "_y", "_z"], []),
        (["gaze"], ["_x", "_y"], []),
    ],
)
def test_points_and_their_animals_are_told_from_the_columns(points, axes, animals):
    found = points_in([point + axis for point in points for axis in axes])
    assert [point.animal for point in found] == animals
    assert [point.y for point in found] == [len(axes) * i + 1 for i in range(len(animals))]


def test_times_run_from_each_file_and_stop_at_a_gap(tmp_path):
    seconds = 100 + np.r_[0:50, 500:550] / 10
    files = [
        write_columns(tmp_path / f"{name}.csv", time_s=clock, x=np.sin(seconds))
        for name, clock in (("a", seconds), ("b", seconds[::-1]))
    ]
    screen = Screen(open_recording(files))
    for start, part, end, first in ((10, 0, 50, 1), (60, 0, 100, 51), (199, 1, 200, 0)):
        times = screen.times(start, 200)
        assert (times["part"], times["end"], times["seconds"][0]) == (part, end, first)


@pytest.mark.parametrize("rate", [None, 20.1])
def test_tracks_meet_their_video_by_its_frame_numbers(tmp_path, rate):
    points = {f"{part}.{axis}": np.sin(np.arange(40)) for part in ("a", "b") for axis in "xy"}
    table = write_columns(tmp_path / "tracks.csv", frame_idx=range(30, 70), **points)
    beside = Video(write_counter(tmp_path / "a.mp4", "mpeg4", 5), Decoders())
    screen = Screen(open_recording(table, ReadOptions(rate=rate)), [beside])
    assert screen.times(10, 12)["seconds"] == [2, 2.05]


def test_a_flickering_timeline_is_thinned_and_keeps_single_labels():
    classes = np.random.default_rng(0).integers(3, size=100_000)
    classes[20_000:60_000] = 1
    labels = np.full(100_000, -1)
    labels[77_777] = 2
    confidence = np.linspace(0, 1, 100_000, dtype=np.float32)
    labelling = Labelling(classes, confidence, np.array([0, 100_000]))
    view = Timeline(labelling, labels, np.array([2, 0, 1])).view(0, 100_000, 100)
    assert len(view["predicted"]) <= 100
    assert [
        class_index for start, end, class_index in view["predicted"] if start <= 40_000 < end
    ] == [0]
    assert view["labels"] == [[77_777, 77_778, 1]]
    np.testing.assert_allclose(view["confidence"]["values"][:100], np.arange(100) + 0.5, atol=0.51)


@pytest.mark.parametrize(
    ("heading", "time_of", "text", "ticks"),
    [
        ("time_s", lambda i: 55 + i / 10, "0:55.5", {50: "1:00", 150: "1:10"}),
        ("time_ms", lambda i: 3_600_000 + 100 * i, "1:00:00.5", {100: "1:00:10"}),
        ("time_s", lambda i: 30 - i / 10, "0:29.5", {100: "0:20"}),
        ("time_s", lambda i: i / 10 - 20, "−0:19.5", {100: "−0:10", 200: "0:00"}),
        ("timestamp", lambda i: 1_700_000_000 + i, "2023-11-14 22:13:25", {160: "22:16"}),
        (
            "time",
            lambda i: f"2024-03-01T{8 + i // 60:02}:{i % 60:02}:00+02:00",
            "2024-03-01 08:05:00",
            {0: "2024-03-01 08:00", 60: "09:00"},
        ),
        ("other", lambda i: np.sin(i), "5", {100: "100"}),
    ],
)
def test_times_are_those_of_the_file(tmp_path, heading, time_of, text, ticks):
    rows = "".join(f"{time_of(i)},{np.cos(i)}\n" for i in range(300))
    (tmp_path / "x.csv").write_text(f"{heading},x\n{rows}")
    clock = Clock(open_recording(tmp_path / "x.csv"))
    assert clock.text(5) == text
    assert (
        ticks.items()
        <= {round(at - 0.5): caption for at, caption in clock.ticks(0, 300, 5)}.items()
    )
    for start, end in ((0, 1), (7, 9), (294, 300)):
        assert all(start <= at <= end for at, _ in clock.ticks(start, end, 10))


@pytest.mark.parametrize(("name", "rate"), [("a.flac", 44100), ("a.mp3", 22050), ("a.wav", 5000)])
def test_a_clip_is_the_stretch_asked_for(tmp_path, name, rate):
    files = [
        write_sound(tmp_path / "first.wav", stretches=1),
        write_sound(tmp_path / name, rate, 2),
    ]
    recording = open_recording(files)
    screen, second = Screen(recording), recording.parts[1][1]
    assert screen.sound.clip(second - 10, second + 50)[1] == second
    for start, hertz in ((second + 240, 400), (second + 305, 2000)):
        sound, clip_rate = soundfile.read(io.BytesIO(screen.sound.clip(start, start + 50)[0]))
        assert len(sound) / clip_rate == pytest.approx(0.5, abs=0.01)
        assert np.abs(np.fft.rfft(sound)).argmax() * 2 == pytest.approx(hertz, rel=0.02)
    heights = {text: height for height, text in screen.describe()["signal"]["marks"]}
    shades = unpacked(screen.view(0, len(recording), 20, 5)["signal"], "u1")
    assert shades[-2].argmax() / 128 == pytest.approx(heights["2 kHz"], abs=0.02)


def greys_of(path):
    import av

    with av.open(str(path)) as container:
        return [frame.to_ndarray(format="rgb24").mean() for frame in container.decode(video=0)]


def pictures_of(screen, positions, height):
    strip = np.asarray(Image.open(io.BytesIO(screen.signal.strip(positions, height))), float)
    return np.split(strip, len(positions), axis=1)


@pytest.mark.parametrize(("rotation", "mirrored"), [(0, False), (90, False), (0, True)])
def test_a_video_is_shown_as_it_is_read_but_larger(tmp_path, rotation, mirrored):
    recording = open_recording(write_video(tmp_path / "a.mp4", 40, rotation, mirrored))
    for position, picture in enumerate(pictures_of(Screen(recording), range(29, 31), 500), 29):
        assert sorted(picture.shape) == [3, 112, 192]
        read = np.moveaxis(recording.read(slice(position, position + 1))[0], 0, -1) * 255
        small = Image.fromarray(picture.astype(np.uint8)).resize(read.shape[1::-1])
        assert np.abs(np.asarray(small) - read).mean() < 5


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp4", "libx264"), ("a.avi", "libx264"), ("a.avi", "mpeg4"), ("a.mts", "mpeg2video")],
)
def test_a_seek_finds_the_frame_and_the_sound_of_a_whole_decoding(tmp_path, name, codec):
    path = write_counter(tmp_path / name, codec, g="12", bf="2", qmax="2")
    screen, greys = Screen(open_recording(path)), greys_of(path)
    for position in (99, 0, 11, 12, 13, 70, 35, 36):
        (picture,) = pictures_of(screen, range(position, position + 1), 500)
        assert (picture.shape, picture.mean()) == (
            (96, 160, 3),
            pytest.approx(greys[position], abs=0.9),
        )
    (picture,) = pictures_of(
        Screen(open_recording(path, ReadOptions(rate=500))), range(70, 71), 500
    )
    assert picture.mean() == pytest.approx(greys[70], abs=0.9)
    sound, rate = soundfile.read(io.BytesIO(screen.sound.clip(30, 60)[0]))
    loud = np.flatnonzero(np.abs(sound) > 0.1)
    assert [len(sound) / rate, *loud[[0, -1]] / rate] == pytest.approx([1.5, 0.5, 1], abs=0.11)


def test_a_video_opens_and_shows_a_frame_without_decoding_the_rest(tmp_path, monkeypatch):
    path, count = write_counter(tmp_path / "a.mp4", "libx264", g="10", sc_threshold="0"), []
    decoded = video.decoded_frames
    monkeypatch.setattr(
        video, "decoded_frames", lambda *of: (count.append(1) or f for f in decoded(*of))
    )
    beside = Video(path, Decoders())
    (picture,) = beside.pictures([4.26], (160, 96))
    assert np.mean(picture) == pytest.approx(greys_of(path)[85], abs=0.9)
    assert len(count) <= 10
    assert beside.pictures([-0.1, 5.1], (16, 16)) == [None, None]


def test_a_folder_shows_its_images_and_the_pages_of_its_stacks(tmp_path):
    grey = [Image.new("L", (300, 200), shade) for shade in (40, 120, 200)]
    grey[0].save(tmp_path / "1.png")
    grey[1].save(tmp_path / "2.tif", save_all=True, append_images=grey[2:])
    pictures = pictures_of(Screen(open_recording(tmp_path)), range(3), 500)
    assert pictures[0].shape == (200, 300, 3)
    np.testing.assert_allclose([picture.mean() for picture in pictures], [40, 120, 200], atol=2)
