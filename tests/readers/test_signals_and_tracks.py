"""EDF+, WFDB and pose tracks, as their own libraries write them."""

import pickle
from datetime import date, time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from label_tools import read, runs, said

X = np.random.default_rng(0).normal(size=(1200, 3))
STAGES = [(0, 30, "Sleep stage W"), (30, 30, "Sleep stage N1"), (60, 60, "Sleep stage N2")]
STAGED = [("Sleep stage W", 0, 300), ("Sleep stage N1", 300, 600), ("Sleep stage N2", 600, 1200)]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edf(name="night.edf", annotations=(), channels=("EEG", "EMG"), start=time(22), day=14):
    edfio = pytest.importorskip("edfio")
    edfio.Edf(
        [edfio.EdfSignal(X[:, i], 10, label=label) for i, label in enumerate(channels)],
        recording=edfio.Recording(startdate=day and date(2024, 3, day)),
        starttime=start,
        annotations=[edfio.EdfAnnotation(*annotation) for annotation in annotations],
    ).write(name)
    return name


def values(recording):
    return (recording.read_with_gaps or recording.read)(slice(None))


def test_annotations_overlap_as_all_labels_do():
    data = edf(annotations=[*STAGES, (50, 25, "Apnea"), (1, None, "Lights off")])
    recording = read(data)
    assert runs(recording) == [
        STAGED[0],
        ("Sleep stage N1", 300, 500),
        ("Sleep stage N2", 750, 1200),
    ]
    assert "250 frames, left unlabelled" in said(recording)
    assert "left out 1 label of other tiers (not 'instants'" in said(recording)
    assert runs(read(data, keep_classes="Sleep stage *")) == STAGED
    assert runs(read(data, label_column="instants")) == [("Lights off", 10, 11)]


def test_annotations_give_way_to_a_label_file_but_not_to_answers():
    data, text = edf(annotations=STAGES), "position,label\n0,Sleep stage W\n"
    assert "--label-column annotation reads them" in said(alone := read(data, text))
    assert runs(alone) == [("Sleep stage W", 0, 1)]
    assert runs(read(data, text, label_column="annotation")) == STAGED
    assert runs(read(data, text, name="label_next.csv")) == STAGED
    assert runs(read([data, edf("b.edf", STAGES[:1])])) == [*STAGED, ("Sleep stage W", 1200, 1500)]


@pytest.mark.parametrize("day", [14, None])
def test_a_hypnogram_counts_from_its_own_start(day):
    stages = [(onset + 60, *rest) for onset, *rest in [*STAGES, (120, 900, "Sleep stage ?")]]
    edf("night-Hypnogram.edf", stages, (), time(21, 59), day)
    for data in (edf(), "."):
        recording = read(data, label_file="night-Hypnogram.edf")
        assert runs(recording) == STAGED
    assert "left out 1 label outside the recording" in said(recording)
    assert len(read(".")) == 1200
    with pytest.raises(ValueError, match="give it as --label-file"):
        read("night-Hypnogram.edf")


@pytest.mark.parametrize("day", [14, None])
@pytest.mark.parametrize("row", ["23:59:30,00:00:30", "14/03/2024 23:59:30,15/03/2024 00:00:30"])
def test_times_of_day_count_from_the_stated_start(row, day):
    recording = read(edf(start=time(23, 59), day=day), f"start,end,label\n{row},W\n")
    assert runs(recording) == [("W", 300, 900)]


def test_hypnograms_find_their_nights_by_their_start():
    edf("1E-PSG.edf"), edf("2E-PSG.edf", day=15), edf("2C-Hypnogram.edf", STAGES[:1], (), day=15)
    assert runs(read(".", label_file="2C-Hypnogram.edf")) == [("Sleep stage W", 1200, 1500)]


def test_a_time_that_fits_both_ways_is_refused():
    data, text = edf(start=time(0, 0, 20)), "start,end,label\n00:00:30,00:01:00,W\n"
    with pytest.raises(ValueError, match="--label-unit elapsed or --label-unit time-of-day"):
        read(data, text)
    assert runs(read(data, text, label_unit="elapsed")) == [("W", 300, 600)]
    assert runs(read(data, text, label_unit="time-of-day")) == [("W", 100, 400)]


def test_pauses_keep_their_times():
    content = Path(edf(annotations=[(10, 10, "W"), (905, 10, "N2")])).read_bytes()
    for second in range(100, 120):  # the last records begin 800 s later
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 800))
    Path("night.edf").write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    recording = read("night.edf")
    assert (recording.breaks, recording.seconds[1000], recording.rate) == (
        [1000],
        900,
        pytest.approx(10),
    )
    assert runs(recording) == [("W", 100, 200), ("N2", 1050, 1150)]


def test_repeated_names():
    data = edf(channels=("EEG", "EMG", "EEG"))
    assert read(data).layout["columns"] == ["EEG", "EMG", "EEG (2)"]
    assert read(data, ignore_columns="EEG").layout["columns"] == ["EMG"]
    pd.DataFrame(X, columns=["EEG", "EMG", "EEG"]).to_csv("x.csv", index=False)
    with pytest.raises(ValueError, match="--ignore-columns 3"):
        read("x.csv")
    layout = read("x.csv", ignore_columns="3", scaling="none").layout
    assert np.array_equal(values(read("x.csv", ignore_columns="3", layout=layout)), X[:, :2])


def test_a_wfdb_record_with_its_annotations():
    wfdb = pytest.importorskip("wfdb")
    wfdb.wrsamp("rec", 100, ["mV"] * 2, ["II", "V5"], X[:, :2].copy(), fmt=["16"] * 2)
    rhythms = ["(N", "", "", "(AFIB", ""]
    wfdb.wrann("rec", "atr", np.array([5, 50, 150, 600, 700]), list("+Aa+A"), aux_note=rhythms)
    wfdb.wrann("rec", "pu", np.array([10, 15, 20, 40, 45, 50]), list("(p)(t)"), fs=50)
    for data in ("rec.hea", "rec.dat", "."):
        recording = read(data, scaling="none")
        np.testing.assert_allclose(values(recording), X[:, :2], atol=1e-3)
        assert runs(recording) == [("A", 50, 51), ("a", 150, 151), ("A", 700, 701)]
    assert (recording.layout["columns"], recording.rate) == (["II", "V5"], pytest.approx(100))
    assert runs(read("rec.hea", label_column="rhythm")) == [("N", 5, 600), ("AFIB", 600, 1200)]
    assert runs(read("rec.hea", label_file="rec.pu")) == [("p", 20, 42), ("t", 80, 102)]


def test_channels_along_the_rows():
    scipy.io.savemat("rec.mat", {"val": X.T})
    np.save("x.npy", X.T)
    assert "--transpose true" in said(read("x.npy"))
    trained = read("x.npy", transpose=True, scaling="none")
    for recording in (read("rec.mat", scaling="none"), read("x.npy", layout=trained.layout)):
        assert np.array_equal(values(recording), X)


def tracks(animals):
    levels = [["DLC_demo"], *[animals] * bool(animals), ["nose", "tail"], ["x", "y", "likelihood"]]
    names = ["scorer", *["individuals"] * bool(animals), "bodyparts", "coords"]
    columns = pd.MultiIndex.from_product(levels, names=names)
    points = np.random.default_rng(0).random((40, len(columns))).round(3)
    points[:, 0], points[5:15, 3:6] = 1000 - np.arange(40) * 4 + points[:, 0], np.nan
    return pd.DataFrame(points, columns=columns)


@pytest.mark.parametrize("animals", [[], ["rat1", "rat2"]])
@pytest.mark.parametrize("layout", ["table", "fixed"])
def test_deeplabcuts_h5_is_read_as_its_csv(animals, layout):
    pytest.importorskip("tables")
    frame = tracks(animals)
    frame.to_hdf("x.h5", key="df_with_missing", format=layout)
    frame.to_csv("x.csv")
    for name in ("x.h5", "x.csv"):
        recording = read(name, scaling="none")
        assert recording.layout["columns"] == [" ".join(column[1:]) for column in frame.columns]
        np.testing.assert_array_equal(values(recording), frame)
        assert recording.times is None
        assert "30 missing value(s)" in said(recording)


def test_no_code_in_an_h5_is_run():
    pytest.importorskip("tables")
    tracks([]).to_hdf("x.h5", key="df", format="table")
    with pytest.importorskip("h5py").File("x.h5", "r+") as file:
        file["df/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(Path("a"), 0))
    with pytest.raises(ValueError, match="call for the code pathlib"):
        read("x.h5")


def test_sleaps_analysis_file():
    points = X[:80].T[:2].reshape(2, 2, 2, 20)  # tracks, x and y, nodes, frames
    with pytest.importorskip("h5py").File("x.h5", "w") as file:
        file.update(tracks=points, node_names=[b"nose", "tête".encode()], track_names=[b"a", b"b"])
    recording = read("x.h5", scaling="none")
    assert recording.layout["columns"][:5] == [
        "a nose x",
        "a nose y",
        "a tête x",
        "a tête y",
        "b nose x",
    ]
    assert np.array_equal(values(recording)[:, 6], points[1, 0, 1])


def test_sleaps_rows_of_one_frame_become_one():
    rows = [(t, f, 0.9, 10 * f + i, i) for f in range(5) for i, t in enumerate("ab") if f + i != 3]
    columns = ["track", "frame_idx", "instance.score", "nose.x", "nose.y"]
    pd.DataFrame(rows, columns=columns).to_csv("x.csv", index=False)
    recording = read("x.csv", scaling="none", columns="*.x")
    assert recording.layout["columns"] == ["a nose.x", "b nose.x"]
    expected = [[0, 10, 20, np.nan, 40], [1, 11, np.nan, 31, 41]]
    np.testing.assert_array_equal(values(recording).T, expected)


def test_a_missing_vector_is_a_gap():
    pd.DataFrame({"v": X[:9, 0], "e": [None, *X[1:9, 1:]]}).to_parquet("x.parquet")
    recording = read("x.parquet", scaling="none")
    assert np.array_equal(np.isnan(values(recording)).sum(axis=0), [0, 1, 1])
    assert recording.class_names == []


def test_a_few_whole_numbers_are_no_feature():
    pd.DataFrame({"a": X[:, 0], "stage": np.where(X[:, 1] > 2, 3, np.nan)}).to_csv("x.csv")
    assert read("x.csv").layout["columns"] == ["a"]
    assert read("x.csv", label_column="stage").class_names == ["3.0"]


def test_a_loggers_comments_state_its_columns_and_its_start():
    top = (
        ";Start_time, 2024-01-01, 10:00:00.000\n;Temperature, 21, deg C, 4\n;Headers, time,x,y,z\n"
    )
    rows = "".join(f"{i / 10},{a},{b},{c}\n" for i, (a, b, c) in enumerate(X[:50]))
    Path("x.csv").write_text(f"{top}{rows};shutdown: switched off\n")
    recording = read("x.csv", "start,end,label\n10:00:01,10:00:02,a\n")
    assert (recording.layout["columns"], runs(recording)) == (["x", "y", "z"], [("a", 10, 20)])
