import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import torch

from trg_torch.readers import ReadOptions, open_recording

CLEAN = "time,a,b,label\n0.0,1.5,1200,café\n0.5,-2.25,30,\n1.0,0.5,7,run\n1.5,4.0,19,café\n"
VALUES = [[1.5, 1200], [-2.25, 30], [0.5, 7], [4.0, 19]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, layout=None, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(path, ReadOptions(**{"scaling": "none", **options}), layout=layout)

    return read


def frames(recording):
    return torch.cat(list(recording.chunks(1000)))


def as_csv(matrix):
    header = ",".join(f"c{i}" for i in range(matrix.shape[1]))
    return "\n".join([header, *(",".join(map(repr, row)) for row in matrix.tolist())])


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1200", "1.200,0"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "spaces": CLEAN.replace(",", "  "),
    "title": "Walk of 3 March\n\n" + CLEAN,
    "padded title": "Log,,,\nRate,100,,\nDate,2024-03-01,,\n,,,\n" + CLEAN,
    "units": CLEAN.replace("label\n", "label\ns,-,hPa,\n"),
    "dashes for units": CLEAN.replace("label\n", "label\n-,-,-,\n"),
    "savetxt header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "case": CLEAN.replace("label", "LABEL").replace("19,café", "19,CAFÉ "),
    "full stop": CLEAN.replace("19,café", "19,café."),
    "short rows": CLEAN.replace("30,", "30"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("1.0,", "time,a,b,label\n1.0,"),
    "totals": CLEAN + "Total,3.75,1256,\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "minus sign": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them(read, name):
    recording = read(SAVED[name])
    assert frames(recording).tolist() == VALUES
    assert recording.class_names == ["café", "run"]
    assert recording.labels.tolist() == [0, -1, 1, 0]
    assert recording.time_name == "time"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",7,", ",1_0,"), "line 4, column 'b': '1_0' is not a number"),
        (CLEAN.replace("-2.25", "-2,25").replace("30,", "30,x"), "line 3: 5 fields for 4"),
        (CLEAN.replace(",run", ',"run'), "line 4: the quote"),
        (CLEAN.replace("run", "r\0n"), "line 4.*NUL"),
        (CLEAN.replace("café", "бег").encode("cp1251"), "line 2.*--encoding"),
        (CLEAN.encode().replace(b"\xa9", b"\xa9\xff"), "line 2"),
        (CLEAN.replace("a,b", "a,a"), "both called 'a'"),
        (EUROPEAN.replace("4,0", "4.0"), "line 5.*one mark"),
        ("a;b\n1.234;5\n17;6\n", "line 2.*1.234 or 1234.*--decimal"),
        ("a,b\n1,5 kg\n2,6 kg\n", "line 2, column 'b': '5 kg'"),
        ("", "is empty"),
        ("time,a,label\n", "no rows"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_errors_name_the_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert frames(read("a;b\n1.234;5\n17;6\n", decimal=","))[0, 0] == 1234
    assert (
        "бег" in read(CLEAN.replace("café", "бег").encode("cp1251"), encoding="cp1251").class_names
    )
    assert len(read("400,410\n1.5,2\n3,4\n", header=True)) == 2
    gaps = read("a,b\n,1\n2,NA\n3,inf\n,5\n")
    assert "4 missing value(s), 50.0% of all" in " ".join(gaps.notes)
    assert frames(gaps).tolist() == [[2, 1], [2, 1], [3, 1], [3, 5]]


def test_class_names_stay_text(read):
    content = "a,label\n1,007\n5,7\n2,NA\n9,7.0\n3,10\n"
    recording = read(content)
    assert recording.class_names == ["007", "7", "10", "NA"]
    assert any("--unlabelled" in note for note in recording.notes)
    assert read(content, unlabelled="na").labels.tolist() == [0, 1, -1, 1, 2]


def test_times_ids_and_labels_are_no_features(read):
    rows = [
        f"{i},{i * 0.02:.2f},7,{1.7e9 + i * i},{i * 7 % 5},{i * 3 % 7},{i % 4},{i % 2},{i % 3}"
        for i in range(20)
    ]
    recording = read("\n".join([",t,userId,stamp,x,y,reaction time,class,label", *rows]))
    assert recording.layout["columns"] == ["x", "y", "reaction time"]
    assert recording.layout["label_column"] == "label"
    note = next(note for note in recording.notes if "Not used" in note)
    assert all(repr(name) in note for name in ("t", "userId", "stamp", "class"))


def test_columns_are_picked_by_name_number_or_pattern(read):
    content = "id,acc_x,acc_y,z,kind\n1,2,3,4,5\n6,7,8,9,\n"
    for columns in (["ACC X", 3], "acc_*", "acc_x, acc_y"):
        recording = read(content, columns=columns, label_column="Kind")
        assert frames(recording).tolist() == [[2, 3], [7, 8]]
    assert read(content, ignore_columns="z", label_column=5).layout["width"] == 2
    with pytest.raises(ValueError, match=r"no column 'knd'.*'kind'"):
        read(content, label_column="knd")


def test_without_a_header_or_labels(read):
    recording = read("1.5,2,a\n3,4,\n5,1,b\n7,2,a\n")
    assert (len(recording), recording.labels.tolist()) == (4, [0, -1, 1, 0])
    for content in ("1.5\n2.5\n", "value\n1.5\n2.5\n", "0,1\n1.5,3\n2.5,1\n"):
        recording = read(content)
        assert frames(recording)[:, 0].tolist() == [1.5, 2.5]
        assert (recording.class_names, recording.labels.tolist()) == ([], [-1, -1])


def test_new_data_is_read_as_the_training_data_was(read):
    trained = read(CLEAN, scaling="auto")
    layout = json.loads(json.dumps(trained.layout))
    content = "B,extra,A,Label\n30,9,-2.25,RUN\n7,9,0.5,amble\n"
    for options in ({}, {"columns": "b,a"}):
        new = read(content, layout, **options)
        assert torch.equal(frames(new), frames(trained)[1:3])
    assert (new.class_names, new.labels.tolist()) == (["café", "run", "amble"], [1, 2])
    assert read("a,b\n1,2\n", layout).labels.tolist() == [-1]
    with pytest.raises(ValueError, match=r"lacks the column.*'b'"):
        read("a,c\n1,2\n", layout)
    assert frames(read(CLEAN, {"kind": "array", "width": 2, "class_names": []})).tolist() == VALUES
    with pytest.raises(ValueError, match=r"2 feature columns.*trained on 3"):
        read(CLEAN, {"kind": "array", "width": 3, "class_names": []})
    with pytest.raises(ValueError, match="trained on audio"):
        read(CLEAN, {"kind": "audio", "class_names": []})


def test_scaling_evens_out_units_despite_an_outlier(read):
    matrix = np.random.default_rng(0).normal(size=(500, 4)) * [1e-6, 1, 1e5, 0] + [0, 1e8, 0, 0.1]
    matrix[7, 0] = 1e6
    scaled = np.delete(frames(read(as_csv(matrix), scaling="auto")).numpy(), 7, axis=0)
    np.testing.assert_allclose(scaled.std(axis=0), [1, 1, 1, 0], atol=0.05)
    assert np.array_equal(frames(read(as_csv(matrix))), matrix)


def test_scaling_leaves_pixels_and_embeddings_alone(read):
    generator = np.random.default_rng(0)
    pixels = generator.integers(0, 256, (100, 64)) * (
        generator.random((100, 64)) < np.linspace(0, 1, 64)
    )
    embedding = generator.normal(size=(100, 64)) * np.r_[1e-5, np.linspace(0.3, 1, 63)]
    for matrix in (pixels, embedding):
        assert np.array_equal(frames(read(as_csv(matrix), scaling="auto")), matrix)
        assert read(as_csv(matrix), scaling="columns").layout["scaling"]
    mixed = embedding * np.where(np.arange(64) < 3, 1000, 1)
    assert read(as_csv(mixed), scaling="auto").layout["scaling"]


def test_limits(read):
    with pytest.raises(ValueError, match="4,096 classes"):
        read("a,label\n" + "".join(f"1,c{i}\n" for i in range(4097)))
    with pytest.raises(ValueError, match="65,536"):
        read(",".join(["1"] * 70_000))


def test_memory_does_not_follow_the_file(read, monkeypatch, tmp_path):
    monkeypatch.setattr("trg_torch.readers.tables.table.BLOCK_VALUES", 5000)
    peaks = []
    for count in (2000, 12_000):
        (tmp_path / "long.csv").write_text(as_csv(np.ones((count, 30))))
        tracemalloc.start()
        recording = open_recording(tmp_path / "long.csv", ReadOptions(scaling="none"))
        assert sum(map(len, recording.chunks(100))) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 10_000 * 30 * 8 / 4


def test_options_import_no_reader():
    code = (
        "import sys, trg_torch.readers.options; "
        "assert 'trg_torch.readers.tables.table' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_few_labels_far_down_are_found(read):
    late = {1100: "walk", 1150: "sit"}
    lines = [f"{t % 7},{t if t > 1100 else ''},{late.get(t, '')}" for t in range(1200)]
    recording = read("\n".join(["a,late sensor,doing", *lines]))
    assert recording.class_names == ["sit", "walk"]
    assert recording.labels[list(late)].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("added", "labels"),
    [("Walk", [1, 1, 0, -1]), ("", [1, -1, 0, -1]), ("indoors", [-1, 0, -1, -1])],
)
def test_a_guessed_label_column_joins_a_label_file_of_its_classes(read, tmp_path, added, labels):
    (tmp_path / "more.csv").write_text(f"position,label\n1,{added}\n")
    recording = read("a,doing\n5,walk\n3,\n8,sit\n1,\n", label_file=str(tmp_path / "more.csv"))
    assert recording.labels.tolist() == labels


def test_each_of_several_column_lists_is_split(read):
    assert read("a,b,c,d\n1,2,3,4\n", columns=["d,a", "b"]).layout["columns"] == ["d", "a", "b"]
