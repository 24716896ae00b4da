"""`Segmenter` among scikit-learn and pandas."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from torch import nn

from trg_torch import TRG, Segmenter
from trg_torch.features.images import Pixels
from trg_torch.readers import open_recording
from trg_torch.storage import checkpoint

ROOT = Path(__file__).parents[2]


def recording(seed, length=360):
    """Three states of 60 frames each, with a label in the middle of each stretch."""
    truth = np.arange(length) // 60 % 3
    x = np.random.default_rng(seed).normal(size=(length, 3)) * 0.5 + 3 * np.eye(3)[truth]
    return x, truth, np.where(np.arange(length) % 60 == 30, truth, -1)


X, TRUTH, FEW = recording(0)
NAMES = np.array(["rest", "run", "walk", None])
# Ten frames a second, with an hour's pause after the first 200.
TIMES = pd.Timestamp("2024-03-01 09:00", tz="Europe/Rome") + pd.to_timedelta(
    np.arange(360) * 100 + 3_600_000 * (np.arange(360) >= 200), "ms"
)
FRAME = pd.DataFrame(X * [1, 100, 1], TIMES, ["a", "b", "c"]).rename_axis("time")


@pytest.fixture(scope="module")
def fitted():
    return Segmenter(8).fit(FRAME, NAMES[FEW])


@pytest.mark.filterwarnings("ignore")
def test_only_the_documented_checks_of_scikit_learn_fail():
    results = check_estimator(Segmenter(), on_fail=None)
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert len(results) > 45
    assert failed == set(re.findall(r"`(check_\w+)` \|", (ROOT / "docs/estimator.md").read_text()))


def test_arguments_are_cloned_set_and_shown():
    model = Segmenter(16, background="rest", eta=0.3)
    twin = clone(model).set_params(max_nodes=50, min_gap=3)
    assert repr(model) == "Segmenter(background='rest', eta=0.3, window=16)"
    assert twin.get_params() == model.get_params() | {"max_nodes": 50, "min_gap": 3}
    twin.set_params(window=None).fit(X, NAMES[FEW])
    assert (twin.model.graph.num_nodes <= 50, twin.background, twin.uses_time) == (True, 0, False)
    with pytest.raises(ValueError, match="Invalid parameter 'windw'"):
        twin.set_params(windw=3)


@pytest.mark.parametrize("lengths", [(180, 240, 300), (180, 180, 180)])
def test_cross_validation_over_recordings(lengths):
    xs, truths, _ = map(list, zip(*(recording(i, n) for i, n in enumerate(lengths)), strict=True))
    model = Segmenter(None).fit(xs[1:], truths[1:])
    by_hand = (model.predict(xs[0]) == truths[0]).mean()
    scores = cross_val_score(Segmenter(None), xs, truths, cv=3, error_score="raise")
    assert scores[0] == by_hand
    assert scores.min() > 0.95
    search = GridSearchCV(Segmenter(None), {"max_nodes": [2, 40]}, cv=3).fit(xs, truths)
    assert search.best_params_ == {"max_nodes": 40}


def test_cross_validation_with_spans_or_with_groups():
    frames = [pd.DataFrame(recording(seed)[0], TIMES) for seed in range(2)]
    spans = pd.DataFrame({"start": TIMES[[0, 60]], "end": TIMES[[60, 120]], "class": ["a", "b"]})
    for labels in ([spans, spans], [spans, spans.iloc[[0, 1, 1]]]):
        assert cross_val_score(Segmenter(None), frames, labels, cv=2).min() > 0.95
    x, y = pd.concat(frames, keys=[0, 1]), np.tile(TRUTH, 2)
    groups = {"groups": x.index.get_level_values(0), "cv": LeaveOneGroupOut()}
    assert cross_val_score(Segmenter(None), x, y, scoring="f1_macro", **groups).min() > 0.95


def test_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), Segmenter(8)).fit(X, FEW)
    other, truth, _ = recording(1)
    assert pipeline.score(other, truth) == (pipeline.predict(other) == truth).mean() > 0.95


def test_a_list_is_its_recordings_with_breaks_between(tmp_path):
    cut = [X[:150], X[150:]]
    model, whole = Segmenter(8).fit(cut, [FEW[:150], None]), Segmenter(8)
    whole.fit(X, np.r_[FEW[:150], [-1] * 210], breaks=[150])
    assert np.array_equal(np.concatenate(model.predict()), whole.predict())
    assert [part.shape for part in model.predict_proba(cut)] == [(150, 2), (210, 2)]
    model.add_labels(0, 1, recording=1)
    assert model.labels[150] == 1
    assert model.segments().groupby("recording")["end"].max().tolist() == [150, 210]
    with pytest.raises(ValueError, match="x has 2 recordings"):
        model.fit(cut, FEW)

    for name, rows in (("a.csv", slice(150)), ("b.csv", slice(150, None))):
        FRAME.assign(label=NAMES[FEW])[rows].to_csv(tmp_path / name)
    apart = Segmenter(None).fit([open_recording(tmp_path / name) for name in ("a.csv", "b.csv")])
    together = Segmenter(None).fit(open_recording(tmp_path))
    assert np.concatenate(apart.predict()).tolist() == together.predict().tolist()


@pytest.mark.parametrize(
    "classes", [[100, 200, 300], [-5, 10**6, 10**7], [0.5, 1.5, 2.0], ["a", "b", "c"]]
)
@pytest.mark.parametrize("form", [pd.Series, pd.Categorical, list])
def test_labels_of_any_type(tmp_path, classes, form):
    values = np.array([*classes, None], object)
    model = Segmenter(None).fit(X, form(values[np.where(FEW == 2, -1, FEW)].tolist()))
    assert model.classes_.tolist() == classes[:2]
    model.add_labels(np.flatnonzero(FEW == 2), classes[2])
    model.save(tmp_path / "model.ckpt")
    for each in (model, Segmenter.load(tmp_path)):
        assert each.classes_.tolist() == classes
        assert each.score(X, values[TRUTH]) == (each.predict(X) == values[TRUTH]).mean() > 0.95
        assert np.array_equal(each.classes_[each.predict_proba(X).argmax(1)], each.predict(X))


def test_probabilities_are_the_posteriors_and_follow_the_conventions(fitted):
    for x in (None, FRAME[::-1].reset_index(drop=True)):
        table = fitted.predict_proba(x)
        np.testing.assert_allclose(table.sum(1), 1)
        free = FEW < 0
        np.testing.assert_allclose(table.max(1)[free], fitted.labelling(x).confidence[free], 1e-4)
    shaped = Segmenter(None, epoch=45).fit(X, FEW)
    assert np.array_equal(shaped.predict_proba(X).argmax(1), shaped.predict(X))


SPANS = pd.DataFrame({"start": [10, 70], "end": [20, 75], "class": ["rest", "run"]})
BY_TIME = SPANS.assign(start=TIMES[[10, 70]], end=TIMES[[20, 75]])


@pytest.mark.parametrize(
    "spans",
    [
        SPANS,
        BY_TIME,
        BY_TIME.assign(start=["2024-03-01 09:00:01", "2024-03-01 09:00:07"]),
        pd.DataFrame({"onset_ms": [1000, 7000], "offset_ms": [2000, 7500], "x": ["rest", "run"]}),
        SPANS.assign(end=[19, 74]).set_axis(["start_frame", "end_frame", "label"], axis=1),
        pd.DataFrame({"onset": [1.0, 7.0], "duration": [1, 0.5], "trial_type": ["rest", "run"]}),
        list(SPANS.itertuples(index=False, name=None)),
    ],
)
def test_a_table_of_spans(spans):
    expected = np.full(360, -1)
    expected[10:20], expected[70:75] = 0, 1
    assert np.array_equal(Segmenter(None).fit(FRAME, spans).labels, expected)


def test_whole_numbers_beside_a_clock_of_numbers_must_say_what_they_are():
    frame = FRAME.set_axis(np.arange(360) / 2)
    with pytest.raises(ValueError, match="start_time and end_time"):
        Segmenter(None).fit(frame, SPANS)
    model = Segmenter(None).fit(frame, SPANS.set_axis(["start_time", "end_time", "class"], axis=1))
    assert np.flatnonzero(model.labels == 1).tolist() == list(range(140, 150))


def test_a_dataframe_gives_what_its_file_does(fitted, tmp_path):
    FRAME.assign(label=NAMES[FEW]).to_csv(tmp_path / "x.csv")
    from_file = Segmenter(8).fit(open_recording(tmp_path / "x.csv")).segments()
    ours = fitted.segments()
    pd.testing.assert_frame_equal(ours.iloc[:, :4], from_file.iloc[:, :4], atol=1e-3)
    assert (ours["start_time"] == from_file["start_time"]).all()
    assert ours["start_time"].tolist() == TIMES[ours["start"]].tolist()
    assert ours.set_index("end")["end_time"][200] == TIMES[199] + pd.Timedelta("100ms")
    assert fitted.score(FRAME, ours) > 0.99
    assert fitted.segments(FRAME.reset_index()).equals(fitted.segments(FRAME))
    with pytest.warns(UserWarning, match="5 frames a second, but the model learnt at 10"):
        fitted.predict(FRAME[::2])


def test_outer_levels_of_an_index_are_recordings():
    frame = pd.concat({"mon": FRAME[:100], "tue": FRAME[:100]})
    assert 100 in Segmenter(None).fit(frame, np.zeros(200)).segments()["start"].tolist()


def test_labels_by_time():
    model = Segmenter(None).fit(FRAME)
    model.add_labels("2024-03-01 09:00:03.02", "a")
    model.add_labels(slice(TIMES[250], TIMES[253].tz_convert("UTC")), "b")
    model.add_labels([pd.Timedelta("5s"), 6.0], "a")
    model.remove_labels(TIMES[251])
    assert np.flatnonzero(model.labels >= 0).tolist() == [30, 50, 60, 250, 252]
    for place, message in (("2024-03-01 09:30", "no frame lies at"), ("soon", "is not a time")):
        with pytest.raises(ValueError, match=message):
            model.add_labels(place, "c")
    assert model.class_names == ["a", "b"]


@pytest.mark.parametrize("features", [nn.Identity(), nn.Linear(3, 3)])
def test_features_get_columns_by_name_and_scaled(features):
    given, trained = [], next(features.parameters(), None) is not None
    features.register_forward_pre_hook(lambda _, inputs: given.append(inputs[0].std(0)))
    for scaling, scaled in (("auto", not trained), ("none", False), ("columns", True)):
        model = Segmenter(None, features=features, scaling=scaling).fit(FRAME, FEW)
        assert bool(given[-1].max() < 2) == scaled
        assert np.array_equal(model.predict(FRAME[["b", "a", "c"]]), model.predict(FRAME))


@pytest.mark.parametrize("window", [8, None])
@pytest.mark.parametrize("at_first", [0, 2])
def test_the_live_stream_goes_on_through_new_labels(window, at_first):
    model = Segmenter(window).fit(X, np.where(at_first > FEW, FEW, -1))
    timely = Segmenter(window).fit(X, FEW)
    other, truth, _ = recording(1)
    assert model.predict_online(other[:115]).max() == at_first - 1
    timely.predict_online(other[:115])
    for label in range(at_first, 3):
        model.add_labels(np.flatnonzero(label == FEW), model.add_class())
    late = model.predict_online(other[115:125])
    assert np.array_equal(late, timely.predict_online(other[115:125]))
    if window:
        ours, theirs = model._live["bank"], timely._live["bank"]
        assert all(torch.equal(ours[key], part) for key, part in theirs.items())
    else:
        (stream := TRG(3)).load_state_dict(model._live["model"])
        assert stream.graph.num_frames == 360 + 125
    assert (model.predict_online(other[125:]) == truth[125:]).mean() > 0.9


def test_a_gap_between_live_calls_is_a_break(fitted):
    whole = fitted.labelling(FRAME, online=True).classes
    fitted.predict_online(FRAME[:1], restart=True)
    parts = [fitted.predict_online(FRAME[a:b]) for a, b in ((1, 199), (199, 200), (200, 360))]
    assert np.concatenate(parts).tolist() == NAMES[whole[1:]].tolist()
    after_gap = fitted._live["bank"]
    fitted.predict_online(FRAME[200:], restart=True)
    assert all(torch.equal(part, fitted._live["bank"][key]) for key, part in after_gap.items())


def test_trg_load_gives_a_model_with_classes_or_says_what_to_use(tmp_path, fitted):
    path = tmp_path / "model.ckpt"
    Segmenter(8).fit(X, FEW).save(path)
    assert (TRG.load(path).predict(X).numpy() == TRUTH).mean() > 0.95
    fitted.save(path)
    with pytest.warns(UserWarning, match="takes columns that are scaled"):
        TRG.load(path)
    Segmenter(None).fit(X).save(path)
    with pytest.raises(ValueError, match=r"no labels; open it with Segmenter\.load"):
        TRG.load(path)


def test_trg_load_recovers_the_classes_of_format_2(tmp_path):
    content = checkpoint.read(ROOT / "tests/data/release_2/live.ckpt")
    nodes = TRG.load(ROOT / "tests/data/release_2/live.ckpt").graph.nodes
    (bare := TRG(1, epsilon=1e-9)).partial_fit(nodes)  # as `fit` left it then
    checkpoint.write(content | checkpoint.describe(bare), tmp_path / "old.ckpt")
    shares = content["segmenter"]["predictor"]["readout"]["frame_shares"]
    assert torch.equal(TRG.load(tmp_path / "old.ckpt").predict(nodes), shares.argmax(1))


def test_a_pickle_keeps_the_fitted_recording(fitted):
    again = pickle.loads(pickle.dumps(fitted))
    assert again.segments().equals(fitted.segments())
    again.add_labels(TIMES[5], "sit")
    assert again.predict()[5] == "sit"


def test_pictures_from_an_array_are_drawn():
    pictures = np.repeat(TRUTH * 100, 16).reshape(-1, 4, 4).astype(np.uint8)
    (strip,) = Segmenter(None, features=Pixels()).fit(pictures, FEW).plot().axes[0].images
    assert set(np.ravel(strip.get_array()) * 255) == {0, 100, 200}


def test_one_call_draws_the_timeline(fitted, tmp_path):
    figure = fitted.plot(path=tmp_path / "a.png")
    assert [label.get_text() for label in figure.axes[1].get_yticklabels()] == [
        "rest",
        "run",
        "walk",
    ]
    assert figure.axes[-1].get_xticklabels()[0].get_text().startswith("2024-03-01 09:00")
    assert figure._repr_png_()[:4] == (tmp_path / "a.png").read_bytes()[:4] == b"\x89PNG"
