import json
import sys

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import resample_poly

from trg_torch.features.audio import AuditorySpectrum
from trg_torch.readers import ReadOptions, open_recording


def read(path, layout=None, **options):
    return open_recording(path, ReadOptions(**options), layout=layout)


def frames(recording):
    return recording.read(slice(None))


def two_tones(rate, low, high):
    """Half a second of each, over faint noise."""
    time = np.arange(rate) / rate
    noise = np.random.default_rng(0).normal(0, 0.003, rate)
    return 0.3 * np.sin(2 * np.pi * np.where(time < 0.5, low, high) * time) + noise


def halves_differ(recording):
    first, second = frames(recording)[5:45], frames(recording)[55:95]
    spread = max(np.linalg.norm(half - half.mean(0), axis=1).max() for half in (first, second))
    return np.linalg.norm(first.mean(0) - second.mean(0)) > 2 * spread


def encode(path, codec, sound, rate):
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=rate, layout="mono")
        stream.bit_rate = 64000
        frame = av.AudioFrame.from_ndarray(sound[None].astype(np.float32), "flt", "mono")
        frame.rate, frame.pts = rate, 0
        container.mux(stream.encode(frame))
        container.mux(stream.encode())


def decode_whole(path):
    av = pytest.importorskip("av")
    with av.open(str(path)) as container:
        return np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])[0]


@pytest.mark.parametrize(
    "name",
    [
        *("x.wav", "x.flac", "x.ogg", "x.opus", "x.mp3", "x.aiff", "x.au", "x.caf", "x.w64"),
        *("x.rf64", "x.m4a", "x.aac", "x.wma", "x.ac3", "x.mka"),
    ],
)
def test_every_format_in_blocks_equals_one_whole_decode(tmp_path, monkeypatch, name):
    path, sound = tmp_path / name, two_tones(48000, 400, 1500)
    codecs = {"x.m4a": "aac", "x.aac": "aac", "x.wma": "wmav2", "x.ac3": "ac3", "x.mka": "aac"}
    if name in codecs:
        encode(path, codecs[name], sound, 48000)
        whole = decode_whole(path)
    else:
        kind = {"format": "OGG", "subtype": "OPUS"} if name == "x.opus" else {}
        soundfile.write(path, sound, 48000, **kind)
        whole = soundfile.read(path)[0]
    soundfile.write(tmp_path / "whole.wav", whole, 48000, "DOUBLE")
    expected = frames(read(tmp_path / "whole.wav"))
    monkeypatch.setattr("trg_torch.readers.media.audio.BLOCK_VALUES", 7001)
    np.testing.assert_allclose(frames(read(path)), expected, atol=2e-3)
    assert 95 <= len(expected) <= 105


@pytest.mark.parametrize("name", ["x.mp3", "x.ogg"])
def test_joined_files_are_read_to_the_end(tmp_path, name):
    pytest.importorskip("av")
    parts = []
    for low in (400, 500, 600):
        soundfile.write(tmp_path / name, two_tones(44100, low, 1500), 44100)
        parts.append((tmp_path / name).read_bytes())
    (tmp_path / name).write_bytes(b"".join(parts))
    assert 295 <= len(read(tmp_path / name)) <= 315


def test_an_mp3_without_a_length_is_read_whole_or_refused(tmp_path, monkeypatch):
    pytest.importorskip("av")
    path, sound = tmp_path / "x.mp3", np.random.default_rng(0).normal(0, 0.2, 6 * 44100)
    sound[44100:] *= 1e-5  # the bit rate falls, so the first frames suggest a short file
    soundfile.write(path, sound, 44100)
    data = path.read_bytes()
    path.write_bytes(data[data.index(data[:2], data.index(b"Xing")) :])
    assert soundfile.info(path).duration < 4
    assert 598 <= len(read(path)) <= 608
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(ValueError, match="pip install av"):
        read(path)


def test_a_wav_whose_header_was_never_finished(tmp_path):
    pytest.importorskip("av")
    path = tmp_path / "x.wav"
    soundfile.write(path, two_tones(8000, 400, 1500), 8000)
    expected, data = frames(read(path)), path.read_bytes()
    path.write_bytes(data[:40] + bytes(4) + data[44:])
    np.testing.assert_allclose(frames(read(path)), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("rate", "low", "high"),
    [
        (192000, 25000, 40000),
        (32000, 9000, 12000),
        (22050, 8500, 10000),
        (8000, 2500, 3400),
        (2000, 120, 400),
        (500, 60, 200),
    ],
)
def test_bands_fit_the_recording(tmp_path, rate, low, high):
    soundfile.write(tmp_path / "x.wav", two_tones(rate, low, high), rate)
    recording = read(tmp_path / "x.wav")
    assert halves_differ(recording)
    assert rate - 100 < recording.layout["sample_rate"] <= max(rate, 1000)
    np.testing.assert_allclose(recording.seconds, 0.0125 + np.arange(98) / 100, atol=1e-12)
    again = read(tmp_path / "x.wav", json.loads(json.dumps(recording.layout)))
    assert np.array_equal(frames(again), frames(recording))


def test_opposite_channels_do_not_cancel(tmp_path):
    sound = two_tones(16000, 400, 1500)
    soundfile.write(tmp_path / "two.wav", np.c_[sound, -sound], 16000, "DOUBLE")
    soundfile.write(tmp_path / "one.wav", sound, 16000, "DOUBLE")
    assert np.array_equal(frames(read(tmp_path / "two.wav")), frames(read(tmp_path / "one.wav")))
    assert not halves_differ(read(tmp_path / "two.wav", channels="mix"))


def test_the_first_front_end_on_request(tmp_path):
    sound = np.random.default_rng(0).uniform(-1, 1, (22050, 2))
    soundfile.write(tmp_path / "x.wav", sound, 44100, "DOUBLE")
    expected = AuditorySpectrum()(torch.from_numpy(resample_poly(sound.mean(1), 160, 441))).float()
    recording = read(tmp_path / "x.wav", sample_rate=16000, channels="mix")
    assert np.array_equal(frames(recording), expected)
    assert any("between 8,000 and 22,050 Hz is left out" in note for note in recording.notes)


def test_a_model_of_a_higher_rate_says_so(tmp_path):
    soundfile.write(tmp_path / "fast.wav", two_tones(32000, 400, 1500), 32000)
    soundfile.write(tmp_path / "slow.wav", two_tones(8000, 400, 1500), 8000)
    recording = read(tmp_path / "slow.wav", read(tmp_path / "fast.wav").layout)
    assert frames(recording).shape == (98, 49)
    assert any("--sample-rate 8000" in note for note in recording.notes)
    with pytest.raises(ValueError, match="--sample-rate takes"):
        read(tmp_path / "slow.wav", sample_rate=16)
