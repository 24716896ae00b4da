"""Each label lands where it was put, and each mend that an error advises works."""

import json
import re
import shlex
from pathlib import Path

import label_dialects as dialects
import numpy as np
import pandas as pd
import pytest
import soundfile
from label_tools import read, runs, said

REST_AND_RUN = [("rest", 25, 200), ("run", 275, 375)]
NOISE = np.random.default_rng(0).normal(size=(500, 2)).round(3)
SECONDS = np.arange(500) / 25
MINUTES = pd.date_range("2024-03-14 08:00", periods=500, freq="min")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name="data.csv", **columns):
    pd.DataFrame({**columns, "a": NOISE[:, 0], "b": NOISE[:, 1]}).to_csv(name, index=False)
    return name


def sound(name="x.wav", seconds=4):
    soundfile.write(name, np.zeros(8000 * seconds), 8000)
    return name


def boris(offset=0, files=("clip.mp4",), subject="rat", lengths="20.0", at=(0,)):
    names = "Observation id,Source,Time offset (s),Media duration (s),FPS (frame/s),Subject,"
    rows = [(names + "Behavior,Start (s),Stop (s),Media file name").split(",")]
    for file, before in zip(files, at, strict=True):
        stated = ["o", "player #1:" + ";".join(files), offset, lengths, 25, subject]
        for name, start, end in (("rest", 1, 8), ("run", 11, 15)):
            rows.append([*stated, name, start + offset + before, end + offset + before, file])
    return dialects.delimited(rows)


def textgrid(**tiers):
    text = f'"ooTextFile"\n"TextGrid"\n0 20 <exists> {len(tiers)}\n'
    for name, spans in tiers.items():
        text += f'"IntervalTier" "{name.replace("_at_", "@")}" 0 20 {len(spans)}\n'
        text += "".join(f'{start} {end} "{label}"\n' for start, end, label in spans)
    return text


SWITCHES = "".join(f"{t / 2},{int(2 <= t < 16)},{int(22 <= t < 30)}\n" for t in range(30))
SAME_LABELS = {
    "BORIS with an offset": (boris(offset=4), {}),
    "BORIS 7 with an offset": (
        "Time offset (s),4\n\nTime,Behavior,Status\n5,rest,START\n12,rest,STOP\n15,run,START\n"
        "19,run,STOP\n",
        {},
    ),
    "The Observer": (
        "Time_Relative_sf,Duration_sf,Behavior,Event_Type\n1,7,rest,State start\n"
        "8,0,rest,State stop\n11,4,run,State start\n15,0,run,State stop\n",
        {},
    ),
    "a column for each class": ("time,rest,run\n" + SWITCHES, {}),
    "a column for each class, by frame": (
        ",rest,run\n"
        + "".join(f"{i},{int(25 <= i < 200)},{int(275 <= i < 375)}\n" for i in range(500)),
        {},
    ),
    "SubRip": ("1\n00:00:01,000 --> 00:00:08,000\nrest\n\n2\n0:00:11,0 --> 0:00:15,0\nrun\n", {}),
    "WebVTT": ("WEBVTT\n\n00:01.0 --> 00:08.0 line:0\n<i>rest</i>\n\n00:11.0 --> 00:15.0\nrun", {}),
    "ELAN in French": (
        "Début - msec\tFin - msec\tgeste\n1000\t8000\trest\n11000\t15000\trun\n",
        {},
    ),
    "a class without times": ("name,start_s,stop_s\nrest,1,8\nrun,11,15\npulse,,\n", {}),
    "a label past the end": ("start_s,end_s,label\n1,8,rest\n11,15,run\n30,40,run\n", {}),
    "BIDS": ("onset\tduration\ttrial_type\n0\t0\ta\n0\t0\tb\n1\t7\trest\n11\t4\trun\n", {}),
    "ms": ("start,end,label\n1000,8000,rest\n11000,15000,run\n", {"label_unit": "ms"}),
    "frames": ("25 199 rest\n275 374 run\n", {"label_unit": "frames"}),
    "a rate": ("start_frame,end_frame,label\n10,79,rest\n110,149,run\n", {"label_rate": 10}),
    "ticks": ("100 800 rest\n1100 1500 run\n", {"label_rate": 100}),
    "an offset": ("start,end,label\n61,68,rest\n71,75,run\n", {"label_offset": "-1min"}),
    "moved frames": ("start_frame,end_frame,label\n0,174,rest\n250,349,run\n", {"label_offset": 1}),
    "a start": (
        "start,end,label\n09:30:01,09:30:08,rest\n09:30:11,09:30:15,run\n",
        {"label_offset": "09:30:00"},
    ),
    "a dated start": (
        "start,end,label\n14.3.2024 9:30:01,14.3.2024 9:30:08,rest\n"
        "14.3.2024 9:30:11,14.3.2024 9:30:15,run\n",
        {"label_offset": "2024-03-14 09:30"},
    ),
    "epochs": ("stage\n?\n" + "rest\n" * 7 + "\n" * 3 + "run\n" * 4, {"label_epoch": 1}),
    "epochs from 1": (
        "Epoch,Stage\n"
        + "".join(
            f"{i},{s}\n" for i, s in enumerate(["?", *["rest"] * 7, *"???", *["run"] * 4], 1)
        ),
        {"label_epoch": "1s"},
    ),
    "some classes": ("start,end,label\n1,8,rest\n7,12,x\n11,15,run\n", {"keep_classes": "r*"}),
    "another column": ("start,end,label,pace\n1,8,a,rest\n11,15,a,run\n", {"label_column": "pace"}),
    "a subject": (
        boris() + boris(1, subject="b").split("\n", 1)[1].replace("rest", "x"),
        {"label_column": "RAT"},
    ),
    "a tier": (
        textgrid(talk=[(0, 9, "a"), (9, 20, "b")], pace=[(1, 8, "rest"), (11, 15, "run")]),
        {"label_column": "pace"},
    ),
    "tiers with one text": (textgrid(rest=[(1, 8, "1")], run=[(11, 15, "1")]), {}),
    "tiers of speech": (textgrid(rest=[(1, 8, "look at that")], run=[(11, 15, "it is a cat")]), {}),
    "numbered marks": (textgrid(rest=[(1, 4, 1), (4, 8, 2)], run=[(11, 15, 1)]), {}),
    "a path beside the class": ("start,end,note,kind\n1,8,/a/b/1.png,rest\n11,15,c:\\2,run\n", {}),
}


@pytest.mark.parametrize("name", SAME_LABELS)
def test_many_ways_to_say_the_same(name):
    text, options = SAME_LABELS[name]
    recording = read(table(time=SECONDS), text, unlabelled="?", **options)
    assert runs(recording) == REST_AND_RUN
    assert "'rest' at 1.0 to " in said(recording)


@pytest.mark.parametrize("flags", [{}, {"time_column": "frame"}, {"rate": 25}])
@pytest.mark.parametrize("first", [0, 10])
def test_a_tools_seconds_are_never_frames(flags, first):
    recording = read(table(frame=np.arange(500) + first), boris(), **flags)
    assert runs(recording) == [(name, a - first, b - first) for name, a, b in REST_AND_RUN]


def test_frames_follow_the_datas_own_numbers():
    data, text = table(frame_idx=np.r_[:100, 200:600]), "start_frame,end_frame,label\n220,290,a\n"
    recording = read(data, text)
    assert (runs(recording), recording.breaks) == ([("a", 120, 191)], [100])
    assert runs(read(data, text, label_unit="positions")) == [("a", 220, 291)]
    assert runs(read(data, text, name="data.csv.labels.csv")) == [("a", 220, 291)]
    assert runs(read(data, "start,end,label\n22,23,a\n", rate=10)) == [("a", 120, 130)]


def test_the_flags_leave_positions_and_our_outputs_where_they_are():
    for text in ("position,label\n3,a\n", "start,end,class,confidence\n0.12,0.16,a,1\n"):
        recording = read(table(time=SECONDS), text, label_offset=2, label_unit="ms")
        assert runs(recording) == [("a", 3, 4)]


SPELLINGS = (
    "%Y-%m-%d %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%Y %H:%M:%S",
    "%d %b %Y %H:%M",
)


@pytest.mark.parametrize("labels", [*SPELLINGS, "%Y%m%d%H%M%S"])
@pytest.mark.parametrize("data", [*SPELLINGS[:2], "%Y-%m-%dT%H:%M:%S-05:00", "%Y%m%d%H%M%S"])
@pytest.mark.parametrize("days", [0, -10])
def test_dates_in_any_spelling(data, labels, days):
    if days and data == SPELLINGS[1]:  # alone, 04/03/2024 could be in April
        data = SPELLINGS[3]
    moments = MINUTES + pd.Timedelta(days=days)
    text = "start,end,label\n{},{},a\n".format(*moments[[60, 210]].strftime(labels))
    assert runs(read(table(time=moments.strftime(data)), text)) == [("a", 60, 210)]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_local_times_follow_the_datas_zone_through_a_change(suffix):
    moments = pd.date_range("2024-03-31", periods=500, freq="min", tz="Europe/Rome")
    frame = pd.DataFrame({"time": moments, "a": NOISE[:, 0]})
    (frame.to_csv if suffix == ".csv" else frame.to_parquet)(f"x{suffix}", index=False)
    for row in (
        "2024-03-31 01:00,2024-03-31 04:00",
        "01:00,04:00",
        "2024-03-31T00:00Z,2024-03-31T02:00Z",
    ):
        unit = "time-of-day" if len(row) < 12 else None
        recording = read(f"x{suffix}", f"start,end,label\n{row},a\n", label_unit=unit)
        assert runs(recording) == [("a", 60, 180)]
    assert recording.times[-1] == "2024-03-31 09:19:00+02:00"


def test_a_spreadsheets_date_numbers():
    recording = read(table(time=MINUTES), "start,end,label\n45365.375,45365.47916667,a\n")
    assert runs(recording) == [("a", 60, 210)]


def test_an_empty_file_is_refused():
    with pytest.raises(ValueError, match="is empty"):
        read(table(), "")


def test_tracks_are_matched_to_their_videos_and_times_run_on_through_them():
    tracks = [table(f"clip{n}DLC_resnet50_demo.csv", time=SECONDS) for n in (1, 11)]
    text = boris(files=("clip1.mp4", "clip11.mp4"), lengths="20.0;20.0", at=(0, 20))
    later = [(name, a + 500, b + 500) for name, a, b in REST_AND_RUN]
    assert runs(read(tracks, text)) == REST_AND_RUN + later


def test_ravens_times_run_on_through_a_sequence():
    sounds = sound("a.wav", 1), sound("b.wav")
    rows = [["Selection", "Begin Time (s)", "End Time (s)", "Begin File", "Contour (Hz)"]]
    rows += [[1, 0.1, 0.4, "a.wav", "301.5;299.0"], [2, 2.1, 2.9, "b.wav", "1500.0;1498"]]
    recording = read(sounds, dialects.delimited(rows, "\t"))
    (_, *_), (name, first, stop) = runs(recording)
    assert name == "event"
    assert recording.seconds[[first, stop]] == pytest.approx([1.1, 1.9], abs=0.01)
    assert "add File Offset (s)" in said(read("b.wav", dialects.delimited(rows, "\t")))


def test_a_column_of_one_value_names_the_recording():
    text = "time,tag\n500,b\n4,a\n12,a\n"
    recording = read(table(time=SECONDS, tag="a"), text)
    assert runs(recording) == [("event", 100, 101), ("event", 300, 301)]
    assert "left out 1 label of other recordings ('b')" in said(recording)


def test_a_sounds_samples():
    recording = read(sound(), "0 8000 s\n8000 16000 S\n", name="x.phn")
    assert runs(recording) == [("s", 0, 99), ("S", 99, 199)]


def test_case_counts_in_symbols_only():
    spans = [
        (i, i + 1, name) for i, name in enumerate(["s", "S", "ts", "tS", "on", "On", "N1", "n1"])
    ]
    data = table(time=SECONDS)
    assert sorted(read(data, textgrid(phone=spans)).class_names) == [
        "N1",
        "S",
        "on",
        "s",
        "tS",
        "ts",
    ]
    trained = read(data, "time,label\n1,W\n").layout
    assert read(data, textgrid(stage=[(0, 1, "w")]), layout=trained).class_names == ["W"]


def test_what_is_left_out_is_counted():
    text = "onset_s,end_s,Subject,Behavior\n1,2,a,x\n3,4,a,y\n,,a,x\n5,6,a,\n7,8,a,-\n90,91,a,x\n"
    notes = said(read(table(time=SECONDS), text + "9.001,9.002,a,x\n1,4,b,x\n", unlabelled="-"))
    counted = re.findall(r"left out 1 label (\S+ \S+ \S+?)[, ].*?line\(s\) '(\d)'", notes)
    assert {int(line): reason for reason, line in counted} == {
        4: "without a time",
        5: "without a class",
        6: "that --unlabelled names",
        7: "outside the recording",
        8: "in which no",
        9: "of other tiers",
    }


def label_studio(*ranges):
    values = [{"ranges": [{"start": a, "end": b}], "timelinelabels": [n]} for n, a, b in ranges]
    return json.dumps([{"data": {}, "annotations": [{"result": [{"value": v} for v in values]}]}])


TWO_KINDS = textgrid(pace=[(1, 8, "rest"), (11, 15, "run")], sky=[(16, 17, "sun"), (17, 18, "fog")])
TIMED, UNTIMED = {"time": SECONDS}, {}
# The data's columns, the labels, what the error or the note says, and the flags that it advises.
ADVICE = [
    (
        TIMED,
        "start,end,label\n0:00:00:24,0:00:08:00,rest\n0:00:11:00,0:00:15:00,run\n",
        "timecode",
        "--label-rate 24",
    ),
    (
        UNTIMED,
        dialects.audacity([(1, 8, "rest"), (11, 15, "run")]),
        "no times in seconds",
        "--rate 25",
    ),
    (UNTIMED, "start,end,label\n25,199,rest\n275,374,run\n", "no times", "--label-unit frames"),
    (
        {"tick": 40 * np.arange(500)},
        "start_s,end_s,label\n1,8,rest\n11,15,run\n",
        "taken as seconds",
        "--rate 25",
    ),
    (TIMED, "start,end,label\n1000,8000,rest\n11000,15000,run\n", "outside", "--label-unit ms"),
    (TIMED, textgrid(a=[(31, 38, "rest"), (41, 45, "run")]), "No label of", "--label-offset -30"),
    (TIMED, "1 8 rest\n11 15 run\n", "whole numbers", "--label-unit s"),
    (TIMED, "start,end,x,y\n1,8,a,rest\n11,15,b,run\n", "has the columns", "--label-column y"),
    (TIMED, TWO_KINDS, "different kinds: 'pace' ('rest', 'run')", "--label-column pace"),
    (
        TIMED,
        textgrid(rest=[(1, 4, "a"), (4, 8, "b")], run=[(11, 15, "c")]),
        "kinds",
        "--label-column tier",
    ),
    (
        TIMED,
        label_studio(("rest", 25, 192), ("run", 265, 360)),
        "own, at 25 a second",
        "--label-rate 24",
    ),
    (
        TIMED,
        "start_frame,end_frame,label\n50,399,rest\n550,749,run\n",
        "not a position",
        "--label-rate 50",
    ),
    (
        {"time": SECONDS + 0.8},
        dialects.audacity([(1, 8, "rest"), (11, 15, "run")]),
        "starts at 0.8",
        "--label-unit elapsed",
    ),
    (
        TIMED,
        "start,end,label\n2024-03-14 09:00:01,2024-03-14 09:00:08,rest\n"
        "2024-03-14 09:00:11,2024-03-14 09:00:15,run\n",
        "is a date",
        "--label-offset 2024-03-14T09:00:00",
    ),
]


def followed(data, text, words, advice):
    try:
        message = said(read(data, text))
    except ValueError as error:
        message = str(error)
    flag, value = shlex.split(advice)
    assert words in message
    assert flag in message
    value = {"--rate": float, "--label-rate": float, "--keep-case": bool}.get(flag, str)(value)
    return read(data, text, **{flag[2:].replace("-", "_"): value})


@pytest.mark.parametrize(("columns", "text", "words", "advice"), ADVICE, ids=[a[2] for a in ADVICE])
def test_the_advice_works(columns, text, words, advice):
    assert runs(followed(table(**columns), text, words, advice)) == REST_AND_RUN


def test_the_advice_on_epochs_and_case_works():
    data, rows = table(time=np.arange(500) / 5), "index,stage\n0,W\n1,W\n2,N2\n"
    for text in (rows, "W\nW\nN2\n", rows.replace("index", "Epoch"), rows.replace("index", "")):
        recording = followed(data, text, "epoch", "--label-epoch 30s")
        assert runs(recording) == [("W", 0, 300), ("N2", 300, 450)]
    assert runs(followed(data, rows, "", "--label-unit positions")) == [("W", 0, 2), ("N2", 2, 3)]
    timed = "time,stage\n" + "".join(f"{20 * i},{stage}\n" for i, stage in enumerate("WWWRR"))
    assert runs(followed(data, timed, "opens", "--label-epoch 20s")) == [
        ("W", 0, 300),
        ("R", 300, 500),
    ]
    typed = "time,label\n1,s\n2,S\n"
    assert followed(data, typed, "one class", "--keep-case true").class_names == ["S", "s"]


@pytest.mark.parametrize("text", [TWO_KINDS, "start,end,pace\n1,2,a\n", boris()])
def test_an_unknown_name_is_refused_with_the_known_ones(text):
    for data in (table(time=SECONDS), sound()):
        with pytest.raises(ValueError, match=r"'paces' \(--label-column\).*'(pace|rat)'"):
            read(data, text.replace("11,15", "2,3"), label_column="paces")


def test_tiers_of_one_kind_are_read_together():
    data, rest, run = table(time=SECONDS), (1, 8, "rest"), (11, 15, "run")
    for tiers in (
        {"ann": [rest, (11, 12, "run")], "bob": [(12, 15, "run")]},
        {"pace_at_ann": [rest, (8, 9, "-")], "pace_at_bob": [run]},
    ):
        assert runs(read(data, textgrid(**tiers), unlabelled="-")) == REST_AND_RUN
    assert len(read(data, TWO_KINDS, label_column="pace,sk*").class_names) == 4


@pytest.mark.parametrize("names", ["aa", "ab"])
def test_tiers_of_different_recordings_are_not_compared(names):
    rows = [["x.wav", "street", 1.5, 2.5, names[0]], ["y.wav", "home", 1.5, 2.5, names[1]]]
    rows += [["y.wav", "home", 3.0, 3.5, "c"]] * (names == "ab")
    recording = read([sound(), sound("y.wav")], dialects.delimited(rows, "\t"))
    assert [name for name, *_ in runs(recording)][:2] == list(names)


def test_labels_in_a_workbook():
    pytest.importorskip("python_calamine")
    spans = pd.DataFrame({"start": MINUTES[[25, 275]], "end": MINUTES[[200, 375]]})
    with pd.ExcelWriter("labels.xlsx") as book:
        pd.DataFrame({"about": ["a study"], "by": ["us"]}).to_excel(book, sheet_name="Cover")
        spans.assign(label=["rest", "run"]).to_excel(book, sheet_name="pace", index=False)
        spans.assign(label=["sun", "fog"]).to_excel(book, sheet_name="sky", index=False)
    data = table(time=MINUTES)
    assert runs(read(data, label_file="labels.xlsx")) == REST_AND_RUN
    assert read(data, label_file="labels.xlsx", label_column="sky").class_names == ["fog", "sun"]


@pytest.mark.parametrize(
    ("name", "format"), [("x.boris", "BORIS"), ("x.slp", "SLEAP"), ("x.vhdr", "BrainVision")]
)
def test_other_formats_are_named(name, format):
    Path(name).write_text("{}")
    for data, labels in ((name, None), (table(), name)):
        with pytest.raises(ValueError, match=f"{name} is not read: its format is {format}"):
            read(data, label_file=labels)
