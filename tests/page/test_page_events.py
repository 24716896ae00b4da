"""Marks, candidates and review, and what the page never asks twice."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from page_tools import EVENTS, QUICK, rows_of, served, write_columns, write_events

from trg_torch import Segmenter
from trg_torch.page.answers.steps import Answers
from trg_torch.page.display.timeline import Timeline
from trg_torch.page.questions import candidates, next_unchecked, to_review
from trg_torch.readers import open_recording
from trg_torch.timeline.labelling import Labelling


@pytest.fixture
def table(tmp_path):
    return write_events(tmp_path / "tag.csv")


def overlap(one, two):
    return max(0, min(one[1], two[1]) - max(one[0], two[0]))


def test_clicked_instants_and_nothing_else_give_a_model_of_events(table, tmp_path):
    middles = [start + 20 for start, _ in EVENTS[:3]]
    marks = np.where(np.isin(np.arange(3000), middles), "burst", None)
    as_a_first_label_file = Segmenter(25, background="calm").fit(open_recording(table), marks)
    with served(table, "--output", tmp_path / "run", *QUICK) as tab:
        for middle in middles:
            tab.label(middle, middle + 1, "burst")
        state = tab.post("nothing-else", start=0, end=800).json()
        assert state["instant"] == sum(as_a_first_label_file.event_extent) + 1
        assert tab.get("unchecked", position=0, least=30).json()["start"] == 800
        found = [span for span in tab.labels("predicted") if span[2] == "burst"]
        assert all(overlap(*pair) > 25 for pair in zip(found, EVENTS, strict=True))
        saved = rows_of(tmp_path / "tag.csv.labels.csv")
        assert [row[:2] for row in saved if row[2] == "burst"] == [[str(at)] * 2 for at in middles]
        folder, shown = Path(tab.finished_run()["folder"]), tab.labels()

        # An instant that was overlooked takes its room back from the background.
        length = tab.label(270, 271, "burst")["instant"]
        (late,) = (span for span in tab.labels() if span[0] <= 270 < span[1])
        assert (late[1] - late[0], late[2]) == (length, "burst")
        tab.post("undo"), tab.post("undo")
        assert tab.labels() == [(middle, middle + 1, "burst") for middle in middles]
    copied = rows_of(folder / "answers.labels.csv")[1:]
    assert [(int(start), int(last) + 1, name) for start, last, name in copied] == shown
    peaks = pd.read_csv(folder / "segments.csv").filter(like="peak").dropna()
    assert len(peaks) == len(EVENTS)
    model = Segmenter.load(folder)
    assert model.class_names[model.background] == "background"
    summary = pd.read_csv(folder / "summary.csv").set_index("class")
    for row in state["classes"]:
        ours = [row["bouts"], row["frames"] / 50, row["median"] / 50]
        theirs = summary.loc[row["name"], ["bouts", "seconds", "median_bout_seconds"]]
        assert ours == pytest.approx(theirs.tolist())


def test_a_border_gives_its_frames_to_the_neighbour_and_nothing_is_asked_twice(table):
    with served(table, "--background", "calm", *QUICK) as tab:
        for event in EVENTS[:3]:
            tab.label(*event, "burst")
        tab.post("nothing-else", start=0, end=800)
        before, segment = tab.labels(), tab.get("review", label=1).json()["segment"]
        start, end = segment["start"], segment["end"]
        tab.post("borders", was=[start, end], start=start + 8, end=end, name="burst")
        left, middle, right = tab.labels()[len(before) :]
        assert (left[1:], middle) == ((start + 8, "calm"), (start + 8, end, "burst"))
        assert (left[0] < start, right[::2]) == (True, (end, "calm"))
        tab.post("undo")
        assert (tab.labels(), tab.get("review", label=1).json()["segment"]) == (before, segment)

        # The ends of an accepted candidate are left to the model.
        tab.post("label", start=start + 9, end=end - 9, name="burst", judged=[start, end])
        tab.post("nothing-else", start=start - 30, end=end + 30)
        spans = [span[:2] for span in tab.labels()[len(before) :]]
        assert spans == [(start - 30, start), (start + 9, end - 9), (end, end + 30)]

        asked = []
        for turn in range(7):
            if turn % 3:
                (best,) = tab.get("candidates", label=1, count=1).json()["candidates"]
                asked.append((best["start"], best["end"]))
                tab.post("pass", start=best["start"], end=best["end"])
            else:
                position, *stretch = shown = tab.get("state").json()["suggestion"]
                name = "burst" if any(a <= position < b for a, b in EVENTS) else "calm"
                tab.post("label", start=position, end=position + 1, name=name, shown=shown)
                asked.append(stretch)
        assert not any(overlap(*pair) for pair in combinations(asked, 2))


def test_candidates_begin_with_the_surest_and_review_with_the_least_sure():
    classes, doubt, labels = np.zeros(400, int), np.full(400, 0.01), np.full(400, -1)
    for start, unsure in ((10, 0.3), (50, 0.1), (90, 0.4), (130, 0.2), (170, 0.5)):
        classes[start : start + 10], doubt[start : start + 10] = 1, unsure
    doubt[300:310], labels[90], labels[130:140] = 0.45, 1, 1
    labelling = Labelling(classes, np.ones(400), np.array([0, 400])).with_details({"doubt": doubt})
    timeline, answers = Timeline(labelling, labels, np.arange(2)), Answers(judged=[(170, 180)])
    best = candidates(timeline, answers, 1, 0, 3)
    assert [(each.start, each.predicted) for each in best] == [(50, True), (10, True), (300, False)]
    assert [each.start for each in to_review(timeline, answers, 1)] == [90, 10, 50]
    assert [next_unchecked(timeline, at, 50) for at in (0, 80, 390)] == [0, 140, 0]
    assert next_unchecked(timeline, 0, 300) is None


def test_no_frame_is_suggested_in_which_every_value_is_missing(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 900)).cumsum(1)
    values[:, 200:700] = np.nan
    table = write_columns(tmp_path / "a.csv", a=values[0], b=values[1])
    with served(table, "--fill-missing", *QUICK) as tab:
        for turn in range(5):
            position, *_ = shown = tab.get("state").json()["suggestion"]
            assert not 200 <= position < 700
            tab.post("label", start=position, end=position + 1, name=str(turn % 2), shown=shown)
