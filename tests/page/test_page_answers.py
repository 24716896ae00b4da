"""Answers reach an ordinary label file, and nothing is lost or overwritten on the way."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from command_tools import train
from page_tools import QUICK, STRETCH, Tab, rows_of, write_table
from page_tools import served as served_with

from trg_torch import Segmenter
from trg_torch.page.answers.choice import choose_label_file
from trg_torch.page.answers.spans import Span
from trg_torch.page.answers.steps import Answers, Step
from trg_torch.page.answers.store import Store
from trg_torch.readers import ReadOptions, open_recording

HEADER = ["start_frame", "end_frame", "label"]
served = partial(served_with, *QUICK)


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "walk.csv")


@pytest.fixture
def answers(table):
    return table.with_name("walk.csv.labels.csv")


def names_read(data, *label_files, **options):
    """Each frame's class as train.py reads it, or "" for none."""
    reading = ReadOptions(label_file=list(map(str, label_files)), **options)
    recording = open_recording(data, reading)
    return np.array([*recording.class_names, ""])[recording.labels.numpy()]


def painted(spans, length):
    names = np.full(length, "", object)
    for start, end, name in spans:
        names[start:end] = name
    return names


def test_steps_and_their_undoing_match_a_plain_array(table, answers):
    rng, recording = np.random.default_rng(0), open_recording(table)
    store, history = Store(answers, recording), [painted([], len(recording))]
    for _ in range(60):
        if len(history) > 1 and rng.random() < 0.35:
            store.change(lambda now: now.without(len(now.steps) - 1))
            history.pop()
        else:
            start, end = sorted(rng.choice(60, 2, replace=False).tolist())
            step = Step("tab", "", start, end, [None, "a", "b", "c"][rng.integers(4)])
            if rng.random() < 0.3:
                step = replace(step, spans=[Span(start, start + 1, "c")])
            store.change(lambda now, step=step: now.after(step))
            history.append(history[-1].copy())
            history[-1][start:end] = painted(step.written, end)[start:]
        store = Store(answers, recording)  # as after a kill
        assert (painted(store.answers.spans, len(recording)) == history[-1]).all()
    assert (names_read(table, answers) == history[-1]).all()


@pytest.mark.parametrize("later", ["a", "b", None])
def test_undo_leaves_what_another_tab_has_set_since(later):
    now = Answers().after(Step("zero", "", 0, 10, "c")).after(Step("one", "", 0, 10, "a"))
    now = now.after(Step("two", "", 4, 6, later)).without(1)
    assert painted(now.spans, 10).tolist() == ["c"] * 4 + [later or ""] * 2 + ["c"] * 4


def test_answers_from_version_0_3_open_with_their_keys_skips_and_undo(tmp_path):
    saved, answers = Path(__file__).parents[1] / "data" / "page_answers", tmp_path / "a.csv"
    np.save(tmp_path / "x.npy", np.arange(200.0).reshape(100, 2))
    shutil.copy(saved / "labels.csv", answers)
    shutil.copy(saved / "history.json", tmp_path / ".a.csv.history")
    now = Store(answers, open_recording(tmp_path / "x.npy")).answers
    assert now.spans == [(10, 20, "b"), (20, 21, "a"), (21, 30, "b")]
    assert (now.classes, now.skipped, now.suggested) == (["b", "a"], [70], [(15, 26), (60, 81)])
    now = now.without(2).without(1)
    assert (now.spans, now.classes, now.skipped, now.suggested) == ([(10, 30, "b")], ["b"], [], [])


def test_the_same_command_goes_on_with_its_keys_skips_and_undo(table, answers):
    with served(table) as tab:
        assert not answers.exists()
        tab.label(100, 200, "still")
        tab.label(450, 451, "moving")
        state = tab.label(150, 160, "moving")
        before = tab.post("skip", position=state["suggestion"][0]).json()
        assert before["suggestion"] != state["suggestion"]
    rows = ["100,149,still", "150,159,moving", "160,199,still", "450,450,moving"]
    assert rows_of(answers) == [HEADER, *(row.split(",") for row in rows)]
    with served(table) as again:
        again.name = "another"
        assert again.classes() == ["still", "moving"]
        assert again.get("state").json()["suggestion"] == before["suggestion"]
        again.post("undo"), again.post("undo")
        assert again.labels() == [(100, 200, "still"), (450, 451, "moving")]


def test_tabs_and_processes_add_to_each_other(table, answers):
    with served(table, "--window=none") as one, served(table, "--window=none") as other:
        tabs = [one, Tab(one.address, "two"), Tab(other.address, "three")]
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda i: tabs[i % 3].label(50 * i, 50 * i + 5, f"c{i % 3}"), range(9)))
        wanted = [(50 * i, 50 * i + 5, f"c{i % 3}") for i in range(9)]
        assert one.labels() == other.labels() == wanted
        for _ in range(3):
            tabs[1].post("undo").raise_for_status()
        assert "nothing to undo" in tabs[1].post("undo").json()["error"]
        assert other.labels() == [span for span in wanted if span[2] != "c1"]


def test_a_failed_write_is_shown_and_changes_nothing(table, answers, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with served(table) as tab:
        tab.label(10, 20, "a")
        state, content = tab.get("state").json(), answers.read_bytes()
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            reply = tab.post("label", start=0, end=400, name="b")
        assert reply.status_code == 500
        assert "Not saved" in reply.json()["error"]
        assert "No space left" in reply.json()["error"]
        assert (tab.get("state").json(), answers.read_bytes()) == (state, content)
        assert not list(table.parent.glob("*.partial"))


def test_a_file_spoilt_meanwhile_is_left_alone(table, answers):
    with served(table) as tab:
        tab.label(10, 20, "a")
        answers.write_text(text := "start_frame,end_frame,label\n10,19,a\nsoon,,b\n")
        assert "line 3" in tab.post("label", start=0, end=5, name="a").json()["error"]
        assert answers.read_text() == text
        answers.write_text(text.replace("soon,", "30,31"))
        assert tab.labels() == [(10, 20, "a"), (30, 32, "b")]


def test_other_labels_are_shown_and_never_written(table, answers):
    label_file = table.with_name("audacity.txt")
    label_file.write_text(text := "1.0\t2.0\trest\n7.0\t8.0\tshake\n")
    with served(table, "--label-file", label_file) as tab:
        assert tab.labels() == [(50, 100, "rest"), (350, 400, "shake")]
        assert "never changed" in tab.post("remove", start=50, end=60).json()["error"]
        assert "your own files" in tab.post("class", old="rest", new="calm").json()["error"]
        tab.label(90, 95, "SHAKE")
        assert (painted(tab.labels(), 6 * STRETCH) == names_read(table, label_file, answers)).all()
        tab.post("remove", start=0, end=1000)
        assert tab.labels() == [(50, 100, "rest"), (350, 400, "shake")]
    assert label_file.read_text() == text
    assert set(names_read(table, label_file, answers)) == {"", "rest", "shake"}


def test_a_label_file_that_is_new_or_in_our_format_takes_the_answers(table, answers):
    label_file = table.with_name("mine.csv")
    for start in (5, 400):
        with served(table, "--label-file", label_file) as tab:
            tab.label(start, start + 1, "a")
    assert rows_of(label_file) == [HEADER, ["5", "5", "a"], ["400", "400", "a"]]
    assert not answers.exists()


def test_names_come_back_as_typed(table, answers):
    names = ["=1+1", 'say "hi", twice', "a;=b", "Kühlen 歩く", "<b>x</b>", "# 1", "-", "7", "label"]
    with served(table, "--unlabelled", "NA") as tab:
        for i, name in enumerate(names):
            tab.label(10 * i, 10 * i + 1, name)
        for name in ("", "  ", "na", "x" * 101, "a\0b"):
            assert tab.post("label", start=0, end=1, name=name).status_code == 400
        assert "already" in tab.post("class", old="7", new="LABEL").json()["error"]
        tab.post("class", old="7", new="seven").raise_for_status()
        assert tab.labels()[7] == (70, 71, "seven")
        tab.post("undo")
        assert tab.classes() == names
    assert rows_of(answers)[1][2] == "'=1+1"
    assert names_read(table, answers, encoding="cp1250")[:90:10].tolist() == names


def test_several_recordings_share_a_file_and_keep_the_rows_of_others(tmp_path):
    files = [write_table(tmp_path / f"{name}.csv", 2) for name in "abc"]
    answers = tmp_path / "recordings.labels.csv"
    with served(*files) as tab:
        assert tab.get("recording").json()["parts"][1] == [600, "b.csv"]
        tab.label(590, 610, "x")
    rows = [["file", *HEADER], ["a.csv", "590", "599", "x"], ["b.csv", "0", "9", "x"]]
    assert rows_of(answers) == rows
    with served(*files[1:], answers) as tab:  # as a shell's pattern would give them
        assert tab.labels() == [(0, 10, "x")]
        tab.label(600, 601, "y")
    assert sorted(rows_of(answers)) == sorted([*rows, ["c.csv", "0", "0", "y"]])
    assert names_read(files, answers)[[595, 605, 1200]].tolist() == ["x", "x", "y"]


def test_the_run_folder_has_the_model_of_the_page_and_its_config_gives_it_again(tmp_path):
    # Beside a label file with other classes, train.py would not guess this column to be labels.
    doing = [{100: "rest", 700: "rest", 1300: "idle"}.get(i, "") for i in range(6 * STRETCH)]
    table, folder = write_table(tmp_path / "walk.csv", doing=doing), tmp_path / "run-2"
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "mine.txt").touch()
    with served(table, "--window", "1s", "--output", tmp_path / "run") as tab:
        tab.label(900, 901, "dropped"), tab.label(400, 500, "renamed")
        tab.post("remove", start=900, end=901), tab.post("class", old="dropped")
        tab.post("class", old="renamed", new="a shake")
        assert tab.finished_run() == {"phase": "done", "folder": str(folder), "outdated": False}
        shown = painted(tab.labels("predicted"), 1800).tolist()
        assert tab.label(0, 300, "idle")["run"]["outdated"]
    train("--config", folder / "config.yaml", "--output", again := tmp_path / "again")
    assert {*os.listdir(folder)} == {*os.listdir(again), "answers.labels.csv"}
    for run in (folder, again):
        header, *rows = rows_of(run / "predictions.csv")
        assert [row[header.index("class")] for row in rows] == shown
    ours, theirs = (json.loads((run / "metrics.json").read_text()) for run in (folder, again))
    assert (list(ours), ours["num_labels"]) == (list(theirs), 103)
    model = Segmenter.load(folder)
    assert sorted(model.class_names) == ["a shake", "idle", "rest"]
    assert np.mean(model.predict(open_recording(table, layout=model.layout)) == shown) > 0.99


def test_a_saved_model_of_events_starts_the_page_and_an_answer_fills_no_gap(tmp_path):
    marks, first = tmp_path / "marks.csv", tmp_path / "first"
    marks.write_text("start,end,label\n6,12,shake\n")
    data = write_table(tmp_path / "a.csv", 4)
    train("--data", data, "--label-file", marks, "--window", 20, "--output", first)
    flags = "--checkpoint", first, "--output", tmp_path / "run"
    with served(write_table(tmp_path / "b.csv", seed=1), *flags) as tab:
        assert tab.classes() == ["shake", "background"]
        assert tab.get("place", start=1050, end=1051).json()["predicted"] == 0
        tab.label(1600, 1700, "shake")
        shown = [name for *_, name in tab.labels("predicted")]
        run = tab.finished_run()
    assert shown == [row[2] for row in rows_of(Path(run["folder"]) / "segments.csv")[1:]]
    assert shown == ["background", "shake"] * 3


def test_a_run_that_fails_says_why(table):
    table.with_name("taken").touch()
    with served(table, "--output", table.with_name("taken")) as tab:
        assert "Label a stretch first" in tab.post("run").json()["error"]
        tab.label(0, 1, "a")
        run = tab.finished_run()
    assert run["phase"] == "failed"
    assert "taken is a file" in run["reason"]


@pytest.mark.parametrize("from_the_page", [False, True])
def test_answers_keep_their_rows_beside_frame_numbers(tmp_path, from_the_page):
    data, mine = tmp_path / "pose.csv", tmp_path / "mine.csv"
    data.write_text("frame,a\n" + "".join(f"{i + 10},{i * 7 % 5}\n" for i in range(40)))
    mine.write_text("start_frame,end_frame,label\n20,21,a\n")
    if from_the_page:  # as earlier versions left it
        (tmp_path / ".mine.csv.history").write_text("{}")
    moved = ReadOptions(label_file=str(mine), label_rate=24)
    assert (choose_label_file([str(data)], moved)[0] == mine) == from_the_page
    first, store = 20 if from_the_page else 10, Store(mine, open_recording(data))
    for _ in range(2):
        assert store.answers.spans == [Span(first, first + 2, "a")]
        assert list(names_read(data, mine)).index("a") == first
        store.change(lambda answers: replace(answers, classes=["a", "b"]))
