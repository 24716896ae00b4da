"""Checkpoints and run folders of format 3. Never remake the files in data/release_3."""

import numpy as np
import pandas as pd
import pytest
from command_tools import ROOT, evaluate, in_empty_folder, no_pictures, train  # noqa: F401

from trg_torch import Segmenter

RELEASE = ROOT / "tests" / "data" / "release_3"
FLAGS = "--checkpoint", RELEASE / "run", "--data", RELEASE / "second.csv"


def share_as_released(classes, name, first=0):
    return np.mean(np.asarray(classes) == pd.read_csv(RELEASE / name)["class"][first:].to_numpy())


def test_a_model_of_events_labels_new_data_as_it_did():
    evaluate(*FLAGS, "--segments", "s.csv")
    ours, theirs = pd.read_csv("s.csv"), pd.read_csv(RELEASE / "segments.csv")
    pd.testing.assert_frame_equal(ours, theirs, atol=0.03)


def test_its_least_length_in_seconds_serves_a_table_without_a_clock():
    model, table = Segmenter.load(RELEASE / "run"), pd.read_csv(RELEASE / "second.csv")
    assert share_as_released(model.predict(table), "whole.csv") >= 0.99
    assert share_as_released(model.adapt(table).predict(), "whole.csv") > 0.9


def test_its_live_stream_goes_on():
    rest = pd.read_csv(RELEASE / "second.csv")[130:]
    classes = Segmenter.load(RELEASE / "live.ckpt").predict_online(rest)
    assert share_as_released(classes, "online.csv", 130) >= 0.99


@pytest.mark.usefixtures("no_pictures")
def test_it_can_be_taught_further():
    train(*FLAGS, "--output", "run")
    assert share_as_released(pd.read_csv("run/predictions.csv")["class"], "whole.csv") > 0.9
