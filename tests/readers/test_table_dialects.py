"""Tables as devices and tools write them, in random dialects, and damaged."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from trg_torch.readers import ReadOptions, open_recording

N = 120
X = np.random.default_rng(0).normal(size=(N, 3)).round(3)
CLASSES = np.arange(N) // 20 % 2
WORDS = np.array(["rest", "move"])[CLASSES]


def lines(template, top="", comma=False):
    rows = []
    for i, (x, y, z) in enumerate(X):
        clock = f"10:15:{i // 20:02}.{i % 20 * 50:03}"
        fields = {"i": i, "n": i + 1, "t": i / 20, "ms": 5000 + 50 * i, "clock": clock}
        fields |= {"unix": 1_700_000_000_000 + 50 * i, "boot": 49_105_962_326_000 + 50_000_000 * i}
        row = template.format(x=x, y=y, z=z, c=CLASSES[i], word=WORDS[i], wrap=i % 16, **fields)
        rows.append(row.replace(".", ",") if comma else row)
    return top + "\n".join(rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, layout=None, **options):
        path = tmp_path / "log.txt"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return open_recording(path, ReadOptions(**{"scaling": "none", **options}), layout=layout)

    return read


def values(recording):
    return recording.read(slice(None))


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2024/03/01\nTime\t10:15:00,5\n"
    "***End_of_Header***\t\n\t\nChannels\t3\t\t\t\nSamples\t9\t9\t9\t\nX_Dimension\tTime\tTime\t"
    "Time\t\nX0\t0,0E+0\t0,0E+0\t0,0E+0\t\n***End_of_Header***\t\t\t\t\n"
)
ARFF = "% By us\n@RELATION r\n@attribute a real\n@attribute 'b c' numeric\n@ATTRIBUTE d real\n"
ABC, XYZ = ["a", "b", "c"], ["x", "y", "z"]
# The text, then the features' names, the rate and whether it has labels.
WRITTEN = {
    "serial monitor": (lines("{clock} -> {x},{y},{z}"), ["2", "3", "4"], 20, False),
    "serial with names and messages": (
        lines(
            "{clock} -> {x}\t{y}\t{z}", "10:14:58.100 -> Ready\n10:14:59.000 -> a\tb\tc\n"
        ).replace("10:15:03.000", "10:15:02.990 -> FIFO overflow!\n10:15:03.000"),
        ABC,
        20,
        False,
    ),
    "serial with spaces": (lines("[{clock}] {x} {y} {z}"), ["2", "3", "4"], 20, False),
    "terminal capture": (lines("2024-03-01 {clock}\t{x},{y},{z}"), ["2", "3", "4"], 20, False),
    "serial with a final comma": (lines("{clock} -> {x},{y},{z},"), ["2", "3", "4"], 20, False),
    "printed tuples": (lines("({x}, {y}, {z})"), ["1", "2", "3"], None, False),
    "SensorLog": (
        lines(
            "2024-03-01 {clock} +0100,{n},{x},{y},{z}", "loggingTime(txt),loggingSample(N),a,b,c\n"
        ),
        ABC,
        20,
        False,
    ),
    "serial plotter": (lines("x:{x},y:{y},z:{z}", "MPU6050 found\n"), XYZ, None, False),
    "printed pairs": (lines("{clock} -> x = {x} | y = {y} | z = {z}"), XYZ, 20, False),
    "pairs with a unit": (lines("x: {x}, y: {y}, z: {z} m/s^2"), XYZ, None, False),
    "cut at both ends": (
        "7,0.5\n" + lines("{ms},{x},{y},{z}") + "11000,0.",
        ["2", "3", "4"],
        None,
        False,
    ),
    "zeros at the end": (lines("{x},{y},{z}", "a,b,c\n") + "\0" * 700, ABC, None, False),
    "WISDM": (
        lines("33,{word},{boot},{x},{y},{z};").replace(";\n", ";", 1).replace(";\n", ",;\n", 1),
        ["4", "5", "6"],
        20,
        True,
    ),
    "MHEALTH": (lines("{x}\t{y}\t{z}\t{c}"), ["1", "2", "3"], None, True),
    "Daphnet": (lines("{ms} {x} {y} {z} {c}"), ["2", "3", "4"], None, True),
    "units among spaced names": (
        lines("{ms} {x} {y} {z}", "t [ms] a b (g) c\n"),
        ["a", "b (g)", "c"],
        20,
        False,
    ),
    "PAMAP2": (lines("{t} {c} {x} {y} {z}"), ["3", "4", "5"], 20, True),
    "Sensor Logger": (
        lines("{unix}000000,{t},{x},{y},{z}", "time,seconds_elapsed,a,b,c\n"),
        ABC,
        20,
        False,
    ),
    "phyphox": (
        lines("{t:.9E};{x:.9E};{y:.9E};{z:.9E}", '"Time (s)";"a";"b";"c"\n', comma=True),
        ABC,
        20,
        False,
    ),
    "milliseconds after a colon": (
        lines("{clock},{x},{y},{z},", "time,a,b,c,\n").replace("10:15:00.", "10:15:00:"),
        ABC,
        20,
        False,
    ),
    "OpenBCI": (
        lines(
            "{wrap}, {x}, {y}, {z}, 192.0, {c}, {unix}, 2024-03-01 {clock}",
            "%OpenBCI Raw EEG Data\n%Sample Rate = 20 Hz\n"
            "Sample Index, a, b, c, Other, Other, Timestamp, Timestamp (Formatted)\n",
        ),
        ABC,
        20,
        False,
    ),
    "LabVIEW": (
        lines("{t}\t{x}\t{y}\t{z}", LABVIEW + "X_Value\ta\tb\tc\tComment\n", comma=True),
        ABC,
        20,
        False,
    ),
    "LabVIEW with a time for each channel": (
        lines(
            "{t}\t{x}\t{t}\t{y}\t{t}\t{z}",
            LABVIEW + "X_Value\ta\tX_Value\tb\tX_Value\tc\tComment\n",
        ),
        ABC,
        20,
        False,
    ),
    "LabVIEW without a time": (
        lines("\t{x}\t{y}\t{z}", LABVIEW + "X_Value\ta\tb\tc\tComment\n"),
        ABC,
        None,
        False,
    ),
    "Campbell": (
        lines(
            '"2024-03-01 {clock}",{i},{x},{y},{z}',
            '"TOA5","Hill","CR1000","22314","CR1000.Std.16","CPU:a.CR1","10680","Fast"\n'
            '"TIMESTAMP","RECORD","a","b","c"\n"TS","RN","Volts","Deg C","meters/second"\n'
            '"","","Smp","Smp","Avg"\n',
        ),
        ABC,
        20,
        False,
    ),
    "ActiGraph": (
        lines(
            "{x},{y},{z}", "--- Made by a band at 20 Hz ---\nStart Time 18:00:00\n-----\na,b,c\n"
        ),
        ABC,
        20,
        False,
    ),
    "a stated rate": (lines("{x},{y},{z}", "# Sampling rate: 0.5 kHz\na,b,c\n"), ABC, 500, False),
    "settings above": (
        lines("{t},{x},{y},{z}", "Gain,2,2,2\nOffset,0,1,0\nzeit,a,b,c\n"),
        ABC,
        20,
        False,
    ),
    "long units": (
        lines("{ms},{x},{y},{z}", "t,a,b,c\nmilliseconds,1/s,counts,microvolts\n"),
        ABC,
        20,
        False,
    ),
    "comments": (
        lines("{x} {y} {z}", "# made by a logger on a day\n" * 1200 + "# columns: a b c\n")
        + "# the end\n",
        ABC,
        None,
        False,
    ),
    "slashes": (
        lines("{x},{y},{z}", "// rate, gain, mode\n// 20, 1, 3\na,b,c\n"),
        ABC,
        None,
        False,
    ),
    "percent header": (lines("{x}\t{y}\t{z}", "% Model: x\n%a\tb\tc\n"), ABC, None, False),
    "DeepLabCut": (
        lines("{i},{x},{y},{z}", "scorer,net,net,net\nbodyparts,nose,nose,tail\ncoords,x,y,x\n"),
        ["nose x", "nose y", "tail x"],
        None,
        False,
    ),
    "DeepLabCut with two animals": (
        lines(
            "{i},{x},{y},{z}",
            "scorer,net,net,net\nindividuals,m1,m1,m2\nbodyparts,nose,ear,nose\ncoords,x,y,x\n",
        ),
        ["m1 nose x", "m1 ear y", "m2 nose x"],
        None,
        False,
    ),
    "DeepLabCut through pandas": (
        lines("{i},{x},{y},{z}", "scorer,net,net.1,net.2\nbodyparts,net,net,net\ncoords,a,b,c\n"),
        ABC,
        None,
        False,
    ),
    "SLEAP": (lines("track_0,{i},{x},{y},{z}", "track,frame_idx,a,b,c\n"), ABC, None, False),
    "MultiIndex": (
        pd.DataFrame(
            X,
            pd.Index(np.arange(N) / 20, name="time"),
            pd.MultiIndex.from_tuples(
                [("acc", "x"), ("acc", "y"), ("gyro", "x")], names=["s", "axis"]
            ),
        ).to_csv(),
        ["acc x", "acc y", "gyro x"],
        20,
        False,
    ),
    "merged headings": (
        lines("{t},{x},{y},{z},{word}", "Time,Acc,,Gyro,Label\n,x,y,x,\n"),
        ["Acc x", "Acc y", "Gyro x"],
        20,
        True,
    ),
    "pandas with dates": (
        pd.DataFrame(
            X, pd.date_range("2024-03-01", periods=N, freq="50ms", tz="CET"), ABC
        ).to_csv(),
        ABC,
        20,
        False,
    ),
    "R": (lines('"{n}" {x} {y} {z} "{word}"', '"a" "b" "c" "state"\n'), ABC, None, True),
    "R without quotes": (lines("{n}\t{x}\t{y}\t{z}", "a\tb\tc\n"), ABC, None, False),
    "ARFF": (
        lines("{x},{y},{z},{c}", ARFF + "@attribute eyes {0,1}\n\n@DATA\n% rows\n") + "%\n",
        ["a", "b c", "d"],
        None,
        True,
    ),
    "spare columns": (lines("{x},{y},{z},0,0", "a,b,c,Aux,Aux\n"), ABC, None, False),
    "date in parts": (lines("2024,3,{c},{x},{y},{z}", "Year,Month,Day,a,b,c\n"), ABC, None, False),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_what_devices_and_tools_write(read, name):
    text, features, rate, labelled = WRITTEN[name]
    trained = read(text)
    for recording in (trained, read(text, trained.layout)):
        assert recording.layout["columns"] == features
        assert np.array_equal(values(recording), X)
        assert recording.rate == (rate and pytest.approx(rate, rel=1e-4))
        assert recording.breaks == []
        labels = recording.labels.numpy()
        assert np.array_equal(labels != labels[0], CLASSES * labelled)
        assert (labels >= 0).all() == labelled


@pytest.mark.parametrize("negative", ["(2.5)", "2.5-"])
def test_an_accountants_negatives_are_not_dropped_as_text(read, negative):
    with pytest.raises(ValueError, match=r"line 2, column 'b'.*not a number"):
        read(f"a,b\n1,{negative}\n5,{negative}\n2,1.5\n")


def test_labels_are_found_beside_many_constant_columns(read):
    recording = read(lines("{t} {c} NaN" + " {x} {y} {z} {x} {y} 1 0 0 0" * 3), fill_missing=True)
    assert (recording.layout["label_column"], recording.layout["width"]) == ("2", 15)


def test_rows_that_leave_out_an_empty_label_are_whole(read):
    rows = [f"{x},{y}" + f",{i % 2}" * (i % 5 == 1) for i, (x, y, _) in enumerate(X)]
    assert np.array_equal(values(read("\n".join(rows), label_column=3)), X[:, :2])


def test_arff_quotes_and_gaps(read):
    top = ARFF + "@attribute class {'a b',c}\n@data\n"
    recording = read(top + "1,5,3,'a b'\n2,?,1,?\n0,7,2,c\n", fill_missing=True)
    assert (recording.class_names, recording.labels.tolist()) == (["a b", "c"], [0, -1, 1])
    assert values(recording)[:, 1].tolist() == [5, 5, 7]
    with pytest.raises(ValueError, match="sparse ARFF"):
        read(top + "{0 1, 3 c}\n")


def test_a_released_layout_reads_the_columns_that_it_did(read):
    def released(columns, width):
        layout = {"kind": "table", "named": False, "class_names": [], "scaling": None}
        return {**layout, "columns": columns, "width": len(columns), "file_width": width}

    swallowed = read(WRITTEN["serial monitor"][0], released(["2", "3"], 3))
    assert np.array_equal(values(swallowed), X[:, 1:])
    with_class = read(WRITTEN["ARFF"][0], released(["1", "2", "3", "4"], 4))
    assert np.array_equal(values(with_class), np.c_[X, CLASSES])
    with_clock = read(lines("{x},{unix}"), released(["1", "2"], 2))
    assert values(with_clock)[1].tolist() == [X[1, 0], 1_700_000_000_050]


def test_what_is_skipped_or_doubtful_is_said(read):
    def said(text):
        return " ".join(read(text).notes)

    assert "cut short on line(s) 122" in said(WRITTEN["cut at both ends"][0])
    assert "messages and broken rows on line(s) 63" in said(
        WRITTEN["serial with names and messages"][0]
    )
    assert "'state' holds whole numbers" in said(lines("{x},{y},{z},{c}", "a,b,c,state\n"))
    tracks = "track,frame_idx,a\n" + "".join(f"t{i % 2},{i // 2},{X[i, 0]}\n" for i in range(N))
    assert "take turns between 't0', 't1'" in said(tracks)


def test_a_fault_far_down_names_its_line(read, monkeypatch):
    monkeypatch.setattr("trg_torch.readers.tables.table.BLOCK_VALUES", 300)
    rows = lines("{t},{x},{y},{z}", "Title\n\ntime,a,b,c\n").splitlines()
    for row, message in (
        ("5,1,oops,2", "'b': 'oops' is not a number"),
        ("5,1,2,3 kg", "'c': '3 kg' is"),
    ):
        with pytest.raises(ValueError, match=f"line 104, column {message}"):
            read("\n".join([*rows[:103], row, *rows[104:]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(50), r"binary \(HDF5\)"),
        (b"SQLite format 3\0", "SQLite"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (X.astype("<f4").tobytes(), "binary"),
        (bytes(500), "binary"),
        (b"format 2\n" + np.arange(3000, dtype="<i4").tobytes(), "binary"),
    ],
    ids=range(6),
)
def test_a_binary_file_is_named_as_such(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def random_table(choose):
    """A known table in a random dialect: its bytes, features and labels."""
    count, width = choose.choice([15, 60, 300]), choose.randint(2, 5)
    generator = np.random.default_rng(choose.randrange(2**32))
    x = (generator.normal(size=(count, width)) * 10.0 ** generator.integers(-1, 4, width)).round(4)
    delimiter = choose.choice(",;\t| ")
    mark = "." if delimiter == "," else choose.choice(".," if delimiter in ";\t" else ".")
    classes = ["walk", "café"] + ["sit, still", "two\nlines"] * (delimiter != " ")
    labels = [classes[i // 4 % len(classes)] for i in range(count)]
    clock = choose.choice(
        [
            lambda i: f"{i / 50:.4f}".replace(".", mark),
            lambda i: str(1_700_000_000_000 + 20 * i),
            lambda i: f"2024-03-01T08:00:{i / 50:06.3f}Z",
            lambda i: f"08:00:{i / 50:06.3f}",
        ]
    )
    columns = [
        (f"ch{j}", "mV", [f"{v:.4f}".replace(".", mark) for v in x[:, j]]) for j in range(width)
    ]
    for extra in (
        (choose.choice(["time", "when", "k"]), "-", list(map(clock, range(count)))),
        ("label", "-", labels),
        *[(choose.choice(["id", "nr", "q"]), "-", list(map(str, range(count))))]
        * choose.randint(0, 1),
    ):
        columns.insert(choose.randint(0, len(columns)), extra)
    names, units, entries = zip(*columns, strict=True)
    rows = [names, *[units] * choose.randint(0, 1), *zip(*entries, strict=True)]
    if choose.random() < 0.3:
        rows.insert(choose.randint(3, count), choose.choice([names, ()]))
    text = io.StringIO()
    text.write(
        choose.choice(["", "Walk\n\n", "# a note, and more\n#\n", "%Rate = 50\n", "// v2\n"])
    )
    quoting = choose.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    end = choose.choice(["", "", delimiter, ";" * (delimiter == ",")]) + "\n"
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(rows)
    written = text.getvalue().replace("\n", choose.choice(["\n", "\r\n", "\r"]))
    encoding = choose.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return written.encode(encoding), x, [label.replace("\n", " ") for label in labels]


@pytest.mark.parametrize("seed", range(4))
def test_a_known_table_comes_back_from_any_dialect(read, monkeypatch, seed):
    choose = random.Random(seed)
    for _ in range(25):
        size = choose.choice([200, 2000, 10**6])
        monkeypatch.setattr("trg_torch.readers.tables.table.BLOCK_VALUES", size)
        content, x, labels = random_table(choose)
        recording = read(content)
        assert np.array_equal(values(recording), x), content[:400]
        assert [recording.class_names[i] for i in recording.labels] == labels, content[:400]
        assert recording.rate == pytest.approx(50, rel=1e-4), content[:400]


def damaged(content, choose):
    content = bytearray(content)
    pieces = [
        *(bytes([byte]) for byte in b"\"',;\t \n\r#%:-.0\0\xff{"),
        b"",
        b"1e999",
        b"nan",
        b" -> ",
    ]
    for _ in range(choose.choice([1, 2, 10])):
        at = choose.randrange(1 + min(len(content), choose.choice([40, 300, 10**6])))
        content[at : at + choose.choice([0, 1, 1, 30])] = choose.choice(pieces) * choose.randint(
            1, 2
        )
    return bytes(content[: choose.choice([None, None, choose.randrange(200)])])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_damaged_text_gives_a_result_or_one_line(read, seed):
    choose, messages, results = random.Random(seed), [], 0
    for text, *_ in list(WRITTEN.values()) * 3:
        short = "".join(text.splitlines(keepends=True)[: choose.choice([3, 8, 40])])
        try:
            recording = read(damaged(short.encode(), choose), fill_missing=choose.random() < 0.5)
        except ValueError as error:
            messages.append(str(error))
        else:
            results += 1
            assert np.isfinite(values(recording)).all()
    assert results > 10 < len(messages)
    assert [text for text in messages if "log.txt" not in text or "\n" in text] == []


CASES = {
    "arff-class-as-feature": (["a", "b", "c"], 300),
    "descending-time": (["a", "b", "c"], 30),
    "duplicate-spare-columns": (["ch0", "ch1", "ch2"], 2),
    "nanosecond-clock": (["z", "y", "x"], 60),
    "r-row-names": (["temp", "light", "co2"], 300),
    "second-clock-as-feature": (["2", "3", "4"], 2),
    "serial-monitor-arrow": (["2", "3", "4"], 2),
    "three-row-header": (
        [f"{p} {c}" for p in ("head", "tail") for c in ("x", "y", "likelihood")],
        2,
    ),
    "three-row-header-unique": (["nose_x", "nose_y", "nose_p"], 2),
    "timestamps-plural": (["x", "y", "z"], 2),
    "trailing-semicolon": (["4", "5", "6"], 300),
}


@pytest.mark.parametrize("name", CASES)
def test_the_shared_cases(shared, name):
    folder = shared / "cases" / name
    options = ReadOptions(
        label_file=list(map(str, folder.glob("labels.csv"))),
        label_column="state" if name == "r-row-names" else None,
    )
    recording = open_recording(next(folder.glob("data.*")), options)
    assert len(recording) == 300
    assert (recording.layout["columns"], int((recording.labels >= 0).sum())) == CASES[name]
