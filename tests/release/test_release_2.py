"""Checkpoints and run folders of format 2. Never remake the files in data/release_2."""

import numpy as np
import pandas as pd
import pytest
from command_tools import ROOT, evaluate, in_empty_folder, metrics, train  # noqa: F401

from trg_torch import TRG, Segmenter

RELEASE = ROOT / "tests" / "data" / "release_2"


def assert_same_classes(predicted, released):
    """Other processors may round a tie at a border the other way."""
    assert (np.asarray(predicted) == released.to_numpy()).mean() >= 0.99


@pytest.mark.parametrize("way", ["whole", "online"])
def test_a_run_with_windows_labels_new_data_as_it_did(way):
    flags = ["--predictions", "out.csv", *["--online"] * (way == "online")]
    evaluate("--checkpoint", RELEASE / "run", "--data", RELEASE / "second.csv", *flags)
    assert_same_classes(
        *(pd.read_csv(path)["class"] for path in ("out.csv", RELEASE / f"{way}.csv"))
    )


def test_its_config_repeats_with_the_same_keys_and_columns():
    train(
        "--config", RELEASE / "run/config.yaml", "--data", RELEASE / "first.csv", "--output", "run"
    )
    assert metrics(RELEASE / "run").keys() <= metrics("run").keys()
    ours, theirs = (pd.read_csv(f"{path}/segments.csv") for path in ("run", RELEASE / "run"))
    assert list(ours) == list(theirs)
    assert ours["class"].tolist() == theirs["class"].tolist()


def test_live_streams_go_on():
    predicted = Segmenter.load(RELEASE / "live.ckpt").predict_online(
        pd.read_csv(RELEASE / "second.csv")[130:]
    )
    assert_same_classes(predicted, pd.read_csv(RELEASE / "online.csv")["class"][130:])
    expected = np.load(RELEASE / "windows_expected.npz")
    scores = TRG.load(RELEASE / "windows.ckpt").partial_fit(expected["x"])
    np.testing.assert_allclose(scores, expected["scores"], atol=2e-3)
