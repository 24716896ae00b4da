import json
import random
import re
from pathlib import Path

import label_dialects as dialects
import numpy as np
import pytest
import soundfile

from trg_torch.readers import ReadOptions, open_recording
from trg_torch.readers.classes import Classes
from trg_torch.readers.labels.label_file import apply_label_file, classes_named
from trg_torch.readers.recording import TEXT, Recording, unlabelled

CENTRES = 0.0125 + np.arange(398) / 100
NAMES = ["start", "label", "walk fast", "a,b", 'say "a"', "бег", "7", "x;y", "<b>", "time"]
SPANS = [(0.3, 0.6, "low"), (1.3, 1.6, "high")]


def recording(kind="audio", times=CENTRES, seconds=CENTRES, parts=(("x.wav", 0),), count=None):
    time_name = None if times is None else "seconds" if kind == "audio" else "time"
    return Recording(
        kind,
        None,
        unlabelled(count or len(times)),
        {},
        times=times if times is None or times is CENTRES else np.array(list(map(str, times)), TEXT),
        time_name=time_name,
        seconds=None if seconds is None else np.asarray(seconds, float),
        parts=[(Path(name), first) for name, first in parts],
    )


@pytest.fixture
def label(tmp_path):
    """Each frame's class, or "", and the notes."""

    def label(text, data=None, name="labels.txt", encoding="utf-8", **options):
        data, options = data or recording(), ReadOptions(**options)
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        classes = Classes(options, None)
        apply_label_file(tmp_path / name, data, options, classes)
        classes.finish(data)
        return [[*data.class_names, ""][i] for i in data.labels.tolist()], " ".join(data.notes)

    return label


def expected(spans):
    return [next((name for a, b, name in spans if a <= time < b), "") for time in CENTRES]


def random_spans(generator):
    edges = sorted(generator.sample(range(10, 400), generator.randint(4, 12)))
    names = generator.sample(NAMES, len(NAMES)) * 2
    spans = [(a / 100, b / 100, name) for a, b, name in zip(edges, edges[1:], names, strict=False)]
    return spans[:2] + [span for span in spans[2:] if generator.random() < 0.7]


@pytest.mark.parametrize("tool", dialects.TOOLS)
def test_each_tools_files_read_back(label, tool):
    generator = random.Random(0)
    for _ in range(25):
        spans = random_spans(generator)
        text = tool(spans).replace("\n", generator.choice(["\n", "\r\n"]))
        encoding = generator.choice(["utf-8", "utf-8-sig", "utf-16"])
        assert label(text, encoding=encoding)[0] == expected(spans), text


def test_tables_in_random_dialects_read_back(label):
    generator = random.Random(1)
    pairs = ["start end", "onset offset", "Begin End", "from to", "tmin tmax", "onset duration"]
    pairs += ["start stop", "start length", "offset duration"]
    styles = {"{}": 1, "{}_s": 1, "{} time (s)": 1, "{}Time": 1, "{}_ms": 1000, "{} [ms]": 1000}
    styles |= {"time_{}": 1, "{} (seconds)": 1, "t_{}": 1, "{}_sec": 1}
    for _ in range(400):
        spans, pair = random_spans(generator), generator.choice(pairs).split()
        style, delimiter = generator.choice(list(styles)), generator.choice(",;\t|")
        comma = delimiter == ";" and generator.random() < 0.5
        heading = generator.choice(["label", "Class", "Behavior", "trial_type", "syllable"])
        rows = [[*map(style.format, pair), heading]]
        for start, end, name in generator.sample(spans, len(spans)):
            times = (start, end - start if pair[1] in ("duration", "length") else end)
            fields = [f"{round(time * styles[style], 2):g}" for time in times]
            rows.append([*(field.replace(".", ",") if comma else field for field in fields), name])
        order = generator.sample(range(3), 3)
        rows = [[row[i] for i in order] for row in rows]
        if generator.random() < 0.3:
            rows = [[i - 1 if i else "", *row] for i, row in enumerate(rows)]
        title = generator.choice(["", "Labels from start to end\n\n", "# made on Monday\n"])
        text = title + dialects.delimited(rows, delimiter)
        assert label(text)[0] == expected(spans), text


@pytest.mark.parametrize("tool", [*dialects.TOOLS, lambda s: dialects.delimited(["tl", *s])])
def test_a_damaged_file_gives_labels_or_one_line(label, tool):
    generator, whole = random.Random(2), tool(SPANS).encode()
    litter = [b'"', b"\t", b",", b"\n", b"\0", b"\xff", b"-", b"9" * 400, b"nan", b"1e999", b"[{"]
    litter += [b":", b"inf", b"<", b" ", b"null", b"", b"\\", b"[]", b"{}"]
    refusals = []
    for _ in range(120):
        data = bytearray(whole)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(data) + 1)
            data[at : at + generator.choice([0, 1, 1, 4, 30, 999])] = generator.choice(litter)
        try:
            assert len(label(bytes(data))[0]) == len(CENTRES)
        except ValueError as error:
            refusals.append(str(error))
    assert refusals
    assert [text for text in refusals if "labels.txt" not in text or "\n" in text] == []


@pytest.mark.parametrize("tool", [dialects.audacity, dialects.elan_tabs, dialects.sound_events])
def test_one_bad_time_does_not_shift_the_columns(label, tool):
    text = tool([*SPANS, (2, 3, "low")])
    with pytest.raises(ValueError, match="'soon' is not a time"):
        label(re.sub(r"(00:00:0)?0\.30*\t", "soon\t", text, count=1))
    assert label("My labels\n" + tool(SPANS))[0] == expected(SPANS)


def test_bombs_are_refused(label):
    entities = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
    bomb = f'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e0 "ha">{entities}]><a>&e12;</a>'
    with pytest.raises(ValueError, match="DOCTYPE"):
        label(bomb)
    with pytest.raises(ValueError, match="not valid JSON"):
        label('[{"a":' + "[" * 200_000)
    with pytest.raises(ValueError, match="ends in the middle"):
        label('"ooTextFile" "TextGrid" 0 4 999999999 "IntervalTier" "a" 0 4 999999999')
    looped = dialects.eaf(SPANS).replace('ANNOTATION_ID="r0"', 'ANNOTATION_ID="a0"')
    assert label(looped)[0] == expected(SPANS)


@pytest.mark.parametrize(
    ("spans", "result", "note"),
    [
        ([(0, 1.006, "a"), (0.995, 2, "b")], [(0, 0.995, "a"), (0.995, 2, "b")], "a little"),
        ([(0, 0.51, "a"), (0.49, 2, "b")], [(0, 0.49, "a"), (0.49, 2, "b")], "a little"),
        ([(1, 1.5, "b"), (0, 2, "a")], [(1, 1.5, "b"), (0, 2, "a")], "within"),
        ([(0, 2, "a"), (1.001, 1.001, "b")], [(1, 1.01, "b"), (0, 2, "a")], "within"),
        ([(0, 2, "a"), (1, 3, "b")], [(0, 1, "a"), (2, 3, "b")], "100 frames, left unlabelled"),
        ([(0, 1, "a"), (0, 1, "b"), (1, 2, "a")], [(1, 2, "a")], "left unlabelled"),
        ([(0, 2, "a"), (1, 3, "a"), (3, 4, "")], [(0, 3, "a")], "labels 299 frames"),
    ],
)
def test_overlaps(label, spans, result, note):
    classes, notes = label(dialects.audacity(spans))
    assert classes == expected(result)
    assert note in notes


def test_tiers(label, tmp_path):
    assert set(label(dialects.textgrid(SPANS), label_column="take")[0]) == {"all"}
    assert "not 'take'" in label(dialects.textgrid(SPANS))[1]
    assert classes_named(tmp_path / "labels.txt", ReadOptions()) == {"all", "low", "high"}
    assert label("low\t\t0.3\t0.6\t0.3\t\nhigh\t\t1.3\t1.6\t0.3\t\n")[0] == expected(SPANS)
    points = '"ooTextFile short"\n"TextGrid"\n0 4 <exists> 1 "TextTier" "p" 0 4 1 1.001 "a" ! 5'
    assert label(points)[0] == expected([(1, 1.01, "a")])


def test_a_start_without_its_stop_is_left_out_with_a_note(label):
    text = "Time,Behavior,Status\n0.3,low,START\n0.6,low,STOP\n1.001,a,POINT\n2,high,START\n"
    classes, notes = label(text)
    assert classes == expected([SPANS[0], (1, 1.01, "a")])
    assert "no partner, line(s) '5'" in notes


DATES = [f"2024-03-01 08:0{i}:00" for i in range(6)]
MINUTES = 1709280000 + 60 * np.arange(6)


@pytest.mark.parametrize(
    ("times", "seconds", "row"),
    [
        (DATES, MINUTES, "2024-03-01 08:01:00,2024-03-01T08:03"),
        (DATES, MINUTES, "60,180"),
        (DATES, MINUTES, "08:01:00,08:03:00"),
        (DATES, MINUTES, "8:01,8:03"),
        (DATES, MINUTES, "0:01:00,0:03:00"),
        (DATES, MINUTES, "1709280060000,1709280180000"),
        (MINUTES * 10**9, MINUTES, "60,180"),
        (MINUTES * 1000, MINUTES, "2024-03-01 08:01:00,2024-03-01 08:03:00"),
        (MINUTES * 1000, MINUTES, "1709280060,1709280180"),
        (range(0, 6000, 1000), range(6), "1000,3000"),
        (range(0, 6000, 1000), range(6), "0:01,0:03"),
        (range(2, 8), range(2, 8), "3,5"),
        (range(-3, 3), None, "-2,0"),
        ([0, 1, 1, 2, 2, 3], None, "1,2"),
        (
            ["23:59:58", "23:59:59", *(f"00:00:0{i}" for i in range(4))],
            86398 + np.arange(6),
            "23:59:59,00:00:01",
        ),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_clocks(label, times, seconds, row, step):
    data = recording(
        "table", list(times)[::step], None if seconds is None else list(seconds)[::step]
    )
    assert label(f"start,end,label\n{row},a\n", data)[0][::step] == ["", "a", "a", "", "", ""]


def test_a_tools_seconds_on_a_clock_of_milliseconds(label):
    data = recording("table", range(0, 6000, 1000), range(6))
    assert label(dialects.audacity([(1, 3, "a")]), data)[0] == ["", "a", "a", "", "", ""]


@pytest.mark.parametrize(
    ("times", "seconds", "rows", "message"),
    [
        (range(100, 106), range(100, 106), "1,2,a\n101,102,b", "outside the recording"),
        (range(100, 106), None, "1,2,a", "outside the recording"),
        ([*range(20), *range(20)], None, "1,2,a", "position 20 goes backwards"),
        ([DATES[0], "2024-03-01 09:00:00"], [0, 3600], "8:10,8:20,a", "could be"),
    ],
)
def test_doubtful_times_are_refused(label, times, seconds, rows, message):
    with pytest.raises(ValueError, match=message):
        label(f"start,end,label\n{rows}\n", recording("table", times, seconds))


@pytest.mark.parametrize("times", [range(6), None])
def test_label_studios_time_series_include_their_end(label, times):
    field = json.dumps([{"start": 1, "end": 2, "instant": False, "timeserieslabels": ["a"]}])
    text = dialects.delimited([["csv", "id", "label"], ["/data/a.csv", 1, field]])
    data = recording("table", times, None, [("data.csv", 0)], count=6)
    classes, notes = label(text, data)
    assert classes == ["", "a", "a", "", "", ""]
    assert "made for 'a.csv'" in notes


def days():
    parts = [("mon/s1.csv", 0), ("tue/s1.csv", 2), ("tue/s10.csv", 4)]
    return recording("table", [0, 1] * 3, [0, 1] * 3, parts)


@pytest.mark.parametrize(
    ("name", "text", "result"),
    [
        ("l.csv", "file,position,label\nC:\\tue\\S1.csv,1,a\ns10,0,b\ns2.csv,9,c\n", "...ab."),
        ("l.csv", "file,start,end,label\nmon/s1.csv,0,9,a\ns10.mp4,1,2,b\n", "aa...b"),
        ("l.csv", "file,start_frame,end_frame,label\ns10.csv,0,1,a\n", "....aa"),
        ("l.csv", "file,position,time,class,confidence\ns10.csv,1,1,a,0.5\n", ".....a"),
        ("l.csv", "filename,category\ntue/s1.csv,a\n", "..aa.."),
        ("s10.Table.1.selections.txt", "position,label\n0,a\n", "....a."),
        ("labels_tue_s1.csv", "position,label\n0,a\n", "..a..."),
    ],
)
def test_each_row_goes_to_its_recording(label, name, text, result):
    classes, notes = label(text, days(), name)
    assert "".join(name or "." for name in classes) == result
    assert ("left out 1 label of other recordings ('s2.csv')" in notes) == ("s2" in text)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("l.csv", "position,label\n0,a\n", "which of the 3 recordings"),
        ("s1.csv", "position,label\n0,a\n", "which of the 3 recordings"),
        ("l.csv", "file,position,label\ns1.csv,0,a\n", "'mon/s1.csv', 'tue/s1.csv'"),
        ("l.csv", "file,position,label\ns10.csv,2,a\n", "from 0 to 1"),
        ("l.csv", "file,position,label\ns10.csv,0,a\n,1,a\n", "line 3.*names no recording"),
        ("l.csv", "file,position,label\na/s10.csv,0,a\nb/s10.csv,1,a\n", "could each be"),
    ],
)
def test_rows_are_never_guessed_onto_a_recording(label, name, text, message):
    with pytest.raises(ValueError, match=message):
        label(text, days(), name)


def test_a_tools_file_for_the_recording_next_door_is_left_out(tmp_path):
    for name in ("x.wav", "y.wav"):
        soundfile.write(tmp_path / name, np.zeros(32000), 8000)
    (tmp_path / "labels.txt").write_text(dialects.raven(SPANS))
    options = ReadOptions(label_file=str(tmp_path / "labels.txt"))
    assert (open_recording(tmp_path / "x.wav", options).labels >= 0).sum() == 60
    assert (open_recording(tmp_path / "y.wav", options).labels >= 0).sum() == 0
