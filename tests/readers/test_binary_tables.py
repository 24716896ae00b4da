"""Parquet, spreadsheets, EDF and MATLAB files."""

import random
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io

from trg_torch.readers import ReadOptions, open_recording

X = np.random.default_rng(0).normal(size=(40, 2)).round(3)
WORDS = ["sit"] * 20 + [None] * 10 + ["walk"] * 10
LABELS = [0] * 20 + [-1] * 10 + [1] * 10
MOMENTS = pd.date_range("2024-03-01", periods=40, freq="500ms", name="when")
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "label": WORDS}, MOMENTS)


def read(path, layout=None, **options):
    return open_recording(path, ReadOptions(scaling="none", **options), layout=layout)


def write_parquet(path):
    pytest.importorskip("pyarrow")
    FRAME.tz_localize("UTC").astype({"label": "category", "b": "Float64"}).to_parquet(path)


def write_feather(path):
    pytest.importorskip("pyarrow")
    FRAME.reset_index().to_feather(path)


def write_xlsx(path):
    pytest.importorskip("python_calamine")
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["a walk"]}).to_excel(book, sheet_name="Cover")
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1)


def write_edf(path):
    edfio = pytest.importorskip("edfio")
    kind, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    spans = [edfio.EdfAnnotation(*a) for a in ((0, 10, "sit"), (12, None, "beep"), (15, 5, "walk"))]
    kind([signal(X[:, i], 2, label=name) for i, name in enumerate("ab")], annotations=spans).write(
        path
    )


def write_mat(path):
    fields = {"data": X, "labels": np.array([w or "" for w in WORDS], object), "fs": 2, "more": {}}
    scipy.io.savemat(path, {"run": fields, "title": "a walk"})


def write_mat73(path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["signal"], file["settings/Fs"], file["gain"] = X.T, [[2.0]], [[3.0]]
        cells = file.create_dataset("labels", (1, 40), h5py.ref_dtype)
        for i, word in enumerate(WORDS):
            codes = np.array([[ord(letter)] for letter in word or "\0\0"], np.uint16)
            cell = file.create_dataset(f"#refs#/{i}", data=codes)
            cell.attrs.update({"MATLAB_class": np.bytes_("char"), "MATLAB_empty": int(not word)})
            cells[0, i] = cell.ref
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_records(path):
    columns = [MOMENTS.to_numpy(), *X.T, np.array([word or "" for word in WORDS])]
    np.save(path, np.rec.fromarrays(columns, names="when,a,b,label"))


WRITERS = {
    "x.parquet": write_parquet,
    "x.feather": write_feather,
    "x.xlsx": write_xlsx,
    "x.edf": write_edf,
    "x.bdf": write_edf,
    "x.mat": write_mat,
    "x73.mat": write_mat73,
    "x.npy": write_records,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_recording(tmp_path, name):
    WRITERS[name](tmp_path / name)
    FRAME.to_csv(tmp_path / "x.csv")
    for layout in (None, read(tmp_path / "x.csv").layout):
        recording = read(tmp_path / name, layout)
        tolerance = 1e-4 if name.endswith("df") else 0  # EDF stores whole numbers
        np.testing.assert_allclose(recording.read(slice(None)), X, rtol=0, atol=tolerance)
        assert (recording.class_names, recording.labels.tolist()) == (["sit", "walk"], LABELS)
        assert recording.rate == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("x.xlsx", "python_calamine", "excel"),
        ("x.edf", "edfio", "edf"),
        ("x73.mat", "h5py", "matlab"),
    ],
)
def test_an_absent_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        ValueError, match=f"`{extra}` extra.*pip install {module.replace('_', '-')}"
    ):
        read(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_gives_a_result_or_one_line(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content, messages = path.read_bytes(), []
    for size in [0, *random.Random(0).sample(range(len(content)), 8)]:
        path.write_bytes(content[:size])
        try:
            assert len(read(path)) <= 40
        except ValueError as error:
            messages.append(str(error))
    assert messages
    assert all(name in message and "\n" not in message for message in messages)


def test_sheets_are_picked_by_name_and_faults_by_row(tmp_path):
    write_xlsx(path := tmp_path / "x.xlsx")
    assert any("'Data' and not 'Cover'" in note for note in read(path).notes)
    with pytest.raises(ValueError, match=r"no sheet 'Dta'.*'Cover', 'Data'"):
        read(path, variable="Dta")
    FRAME.assign(a=FRAME.a.astype(object).where(np.arange(40) != 3, "x")).to_excel(path, startrow=2)
    with pytest.raises(ValueError, match="line 7, column 'a': 'x' is not a number"):
        read(path)


def test_slower_signals_are_held(tmp_path):
    edfio = pytest.importorskip("edfio")
    signals = [
        edfio.EdfSignal(X[:, 0], 4, label="EEG"),
        edfio.EdfSignal(X[:10, 1], 1, label="SpO2"),
    ]
    edfio.Edf(signals).write(tmp_path / "x.edf")
    expected = np.c_[X[:, 0], X[:10, 1].repeat(4)]
    np.testing.assert_allclose(read(tmp_path / "x.edf").read(slice(None)), expected, atol=1e-4)


def test_a_column_of_vectors_is_spread_out(tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"embedding": list(X), "label": LABELS}).to_parquet(tmp_path / "x.parquet")
    assert np.array_equal(read(tmp_path / "x.parquet").read(slice(None)), X)


@pytest.mark.parametrize("content", [{}, {"x": {}}, {"x": np.zeros((0, 0), [("a", object)])}])
def test_an_empty_matlab_struct(tmp_path, content):
    scipy.io.savemat(tmp_path / "x.mat", content)
    with pytest.raises(ValueError, match="holds no arrays"):
        read(tmp_path / "x.mat")
