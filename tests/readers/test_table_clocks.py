"""Clocks, counters, gaps and ranges."""

import warnings

import numpy as np
import pandas as pd
import pytest

from trg_torch.readers import ReadOptions, open_recording

N = 1500
ROW = np.arange(N)
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(N, 3)).round(3)


@pytest.fixture
def read(tmp_path):
    def read(columns, layout=None, named=True, **options):
        frame = pd.DataFrame({"a": X[:, 0], **columns, "b": X[:, 1], "c": X[:, 2]})
        frame.to_csv(tmp_path / "log.csv", index=False, header=named)
        return open_recording(tmp_path / "log.csv", ReadOptions(**options), layout=layout)

    return read


CLOCKS = {
    "even": ROW * 0.02,
    "jittered": np.cumsum(RANDOM.uniform(0.1, 0.3, N)).round(2),
    "at random moments": np.cumsum(RANDOM.exponential(20, N)).round(),
    "out of order": (5000 + 10 * ROW + RANDOM.normal(0, 9, N)).round(),
    "repeated": ROW // 3 * 12,
    "in uneven packets": np.repeat(ROW * 40 + ROW % 7, 1 + ROW**2 % 11)[:N],
    "whole seconds": 40 + ROW // 250,
    "in bursts": ROW // 5 * 100 + ROW % 5,
    "wrapping": ROW % 256,
    "wrapping with losses": np.cumsum(1 + (RANDOM.random(N) < 0.05)) % 64,
    "16 bits": ROW * 97 % 65536,
    "descending": 9000 - ROW * 2.5,
    "with a pause": ROW * 20 + (ROW > 700) * 10**6,
    "reset": ROW % 500 * 0.01,
    "Unix and uneven": 1.7e9 + np.cumsum(RANDOM.exponential(1, N) ** 3).round(),
    "since boot, with zeros": np.where(ROW % 400 < 30, 0, 4e13 + ROW * 5e7 * (1 + ROW // 500)),
    "late": np.where(ROW > 1100, ROW, np.nan),
}
SENSORS = {
    "noisy drift": 20 + ROW * 0.005 + RANDOM.normal(0, 0.02, N),
    "warming up": 60 - 40 * np.exp(-ROW / 700),
    "coarse drift": np.round(20 + np.cumsum(RANDOM.exponential(1, N) ** 4) / 9000, 1),
    "coarse and whole": 20 + np.searchsorted([90, 400, 480, 900, 1350], ROW),
    "odometer": np.cumsum(RANDOM.uniform(1, 2, N) * (ROW // 300 % 2)),
    "walk": np.cumsum(RANDOM.normal(0.2, 1, N)),
    "slow wave": np.sin(ROW / 600),
    "rising only at first": np.minimum(ROW, 1000) + (ROW > 1000) * X[:, 0],
    "large": 2e9 + RANDOM.normal(0, 1e6, N).round(),
}


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("name", [*CLOCKS, *SENSORS])
def test_clocks_are_told_from_slow_sensors_without_a_name(read, name, named):
    recording = read({"v": (CLOCKS | SENSORS)[name]}, named=named, fill_missing=True)
    assert recording.layout["width"] == 3 + (name in SENSORS)
    if name in CLOCKS:
        assert ("'v'" if named else "'2'") in " ".join(recording.notes)


def test_an_even_rise_is_kept_under_the_name_of_a_quantity(read):
    recording = read({"Temperature": 20 + ROW * 0.01, "battery_v": 4.2 - ROW * 1e-4})
    assert recording.layout["width"] == 5
    assert read({"T": SENSORS["warming up"], "s (mm)": ROW * 0.3}).layout["width"] == 5


def dates(form, start="2024-02-28 23:00", step="1min"):
    return pd.date_range(start, periods=N, freq=step).strftime(form)


START = pd.Timestamp("2024-02-28 23:00").timestamp()


@pytest.mark.parametrize(
    ("name", "entries", "first", "step"),
    [
        ("time_ms", ROW * 20, 0, 0.02),
        ("Time [µs]", ROW * 500, 0, 5e-4),
        ("elapsed (min)", ROW * 0.5, 0, 30),
        ("millis", (60_000 + ROW * 20) % 65536, 60, 0.02),
        *(("k", (1_700_000_000 + ROW * 2) * 1000**k, 1.7e9, 2) for k in range(4)),
        ("k", dates("%Y-%m-%d %H:%M:%S"), START, 60),
        ("k", dates("%d.%m.%Y %H:%M"), START, 60),
        ("k", dates("%m/%d/%y %I:%M:%S %p"), START, 60),
        ("k", dates("%d/%m/%Y %H:%M", "2024-03-01"), START + 25 * 3600, 60),
        ("k", dates("%d-%b-%Y %H:%M:%S"), START, 60),
        ("k", dates("%Y-%m-%dT%H-%M-%S.%f"), START, 60),
        ("time", 25_569 + (START + 60 * ROW) / 86_400, START, 60),
        ("k", dates("%Y%m%d%H%M%S"), START, 60),
        ("k", dates("%H:%M:%S"), 23 * 3600, 60),
        ("k", dates("%M:%S.%f", "2024-01-01 00:59", "100ms"), 3540, 0.1),
        ("k", pd.to_timedelta(ROW, "min"), 0, 60),
    ],
    ids=range(19),
)
def test_the_unit_gives_seconds(read, name, entries, first, step):
    recording = read({name: entries})
    np.testing.assert_allclose(recording.seconds, first + ROW * step, rtol=0, atol=1e-6)
    assert (recording.rate, recording.breaks) == (pytest.approx(1 / step), [])


@pytest.mark.parametrize("entry", ["", "202-03-01 00:00:00", "late"])
def test_a_damaged_time_costs_no_row(read, entry):
    recording = read({"time": np.where(ROW == 9, entry, dates("%Y-%m-%d %H:%M:%S"))})
    assert (len(recording), recording.rate) == (N, pytest.approx(1 / 60))


def test_an_unknown_unit_gives_no_seconds_but_breaks(read):
    recording = read({"time": CLOCKS["with a pause"]})
    assert (recording.seconds, recording.rate, recording.breaks) == (None, None, [701])
    assert recording.times[1] == "20"


def test_the_best_clock_is_the_time(read):
    unix, coarse = 1_700_000_000 * 10**9 + ROW * 10**7, dates("%Y-%m-%d %H:%M:%S", step="10ms")
    assert read({"time": unix, "seconds_elapsed": ROW / 100}).time_name == "seconds_elapsed"
    assert read({"date": coarse, "n": ROW, "k": unix}).time_name == "k"
    assert read({"date": dates("%Y-%m-%d"), "hm": dates("%H:%M:%S")}).time_name == "hm"
    assert read({"date": coarse}).rate == pytest.approx(100)
    assert read({"ms": CLOCKS["in bursts"]}).rate == pytest.approx(50, rel=0.01)


def test_gaps_and_resets_break_the_stream(read):
    seconds = np.r_[0:500, 530:1000, 9000:9330, 0:200] / 100
    recording = read({"seconds": seconds})
    assert (recording.breaks, recording.rate) == ([970, 1300], pytest.approx(100, rel=0.03))
    assert "position(s) 970, 1300" in " ".join(recording.notes)


def test_newest_first_keeps_its_order(read):
    recording = read({"time": dates("%Y-%m-%d %H:%M")[::-1]}, scaling="none")
    assert np.array_equal(recording.read(slice(None)), X)
    assert (recording.breaks, recording.rate) == ([], pytest.approx(1 / 60))
    assert recording.seconds[-1] == START
    assert any("newest first" in note for note in recording.notes)


def test_the_notes_say_what_was_read(read):
    notes = read({"t (s)": ROW / 50, "seq": ROW % 100, "place": "hall"}, ignore_columns="c").notes
    assert notes[:2] == [
        "Read 1,500 rows from log.csv: 30 s at 50 Hz, by column 't (s)'.",
        "2 features: 'a', 'b'.",
    ]
    left_out = "'seq' (an id or a counter); 'place' (text); 'c' (--ignore-columns)"
    assert any(left_out in note for note in notes)


def test_a_column_far_outside_its_training_range_is_warned_of(read):
    layout = read({"p": 1000 + X[:, 0]}).layout
    assert layout["ranges"]["high"][1] == pytest.approx(1000 + X[:, 0].max())
    with pytest.warns(UserWarning, match="1 column far outside the training range: 'p' runs"):
        read({"p": 100_000 + X[:, 0]}, layout)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read({"p": 1002 + X[:, 1] + (ROW == 5) * 1e6}, layout)
        del layout["ranges"]
        read({"p": 100_000 + X[:, 0]}, layout)


def test_tracks_with_gaps(read, tmp_path):
    track = 300 + 40 * X[::-1, 0]
    late, holed = np.where(ROW < 1050, np.nan, track), np.where(ROW // 50 % 3, track, np.nan)
    columns = {"late": late, "holed": holed, "never": np.nan}
    assert read(columns).layout["columns"] == ["a", "holed", "b", "c"]
    recording = read(columns, fill_missing=True)
    assert recording.layout["columns"] == ["a", "late", "holed", "b", "c"]
    gaps, filled = recording.read_with_gaps(slice(None)), recording.read(slice(None))
    assert np.array_equal(np.isnan(gaps[:, 1:3]), np.isnan(np.c_[late, holed]))
    assert np.array_equal(filled, pd.DataFrame(gaps).ffill().bfill())
    np.testing.assert_allclose(np.nanstd(gaps, axis=0), 1, atol=0.03)
    np.testing.assert_allclose(np.nanmedian(gaps, axis=0), 0, atol=0.01)

    new = read({"late": np.nan, "holed": track}, recording.layout)
    assert not new.read(slice(None))[:, 1].any()
    assert read({}, fill_missing=True).read_with_gaps is None

    np.save(tmp_path / "x.npy", np.c_[X[:, 0], late, holed, X[:, 1:]])
    array = open_recording(tmp_path / "x.npy", ReadOptions(fill_missing=True))
    np.testing.assert_allclose(array.read_with_gaps(slice(None)), gaps)
