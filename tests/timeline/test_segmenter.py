import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from recordings import activities, count_runs, few_labels

from trg_torch import TRG, Segmenter
from trg_torch.features.images import Pixels
from trg_torch.timeline import tuning

X, TRUTH = activities(0)
LABELS = few_labels(TRUTH, 3)
OTHER, OTHER_TRUTH = activities(1)


@pytest.fixture(scope="module")
def fitted():
    return Segmenter().fit(X, LABELS)


def test_time_tells_apart_what_single_rows_cannot(fitted):
    alone = Segmenter(None).fit(X, LABELS).predict()
    assert (alone == TRUTH).mean() < 0.75
    assert (fitted.predict() == TRUTH).mean() > 0.97
    assert np.abs(fitted.segments()["start"] - np.arange(0, 2400, 300)).max() < 12
    assert 8 <= fitted.window_frames <= 128
    assert fitted.agreement.held_out == 9
    assert fitted.agreement.balanced_accuracy > 0.85


@pytest.mark.parametrize("per_class", [0, 1])
def test_the_data_gives_the_time_scale_where_the_labels_cannot(per_class):
    model = Segmenter().fit(X, few_labels(TRUTH, per_class))
    assert 8 <= model.window_frames <= 128
    assert model.agreement.balanced_accuracy is None
    assert (model.predict() == (TRUTH if per_class else -1)).mean() > 0.95


def test_another_recording_is_labelled_whole_and_live(fitted):
    assert (fitted.predict(OTHER) == OTHER_TRUTH).mean() > 0.97
    live = fitted.labelling(OTHER, online=True).classes
    assert (live == OTHER_TRUTH).mean() > 0.85
    assert count_runs(live) < 16


def test_a_live_stream_sees_no_future_however_it_is_cut_and_saved(fitted, tmp_path):
    whole = fitted.labelling(OTHER[:700], online=True).classes
    parts = [fitted.predict_online(OTHER[:1], restart=True)]
    parts += [fitted.predict_online(piece) for piece in np.split(OTHER[1:310], [1, 2, 90, 301])]
    fitted.save(tmp_path / "model.ckpt")
    loaded = Segmenter.load(tmp_path / "model.ckpt")
    assert np.array_equal(np.concatenate([*parts, loaded.predict_online(OTHER[310:700])]), whole)
    assert np.array_equal(loaded.predict(OTHER), fitted.predict(OTHER))
    with pytest.raises(ValueError, match="call fit"):
        loaded.add_labels(3, 0)


def test_late_labels_give_what_timely_ones_would_and_can_be_taken_back(fitted):
    model = Segmenter().fit(X)
    for label in range(3):
        assert model.add_class() == label
        for position in np.flatnonzero(label == LABELS):
            model.anticipate(int(position) // 2 * 2)  # at the right place, or beside it
            model.add_labels(int(position), label)
            model.predict()
    model.add_labels(slice(10, 60), model.add_class())
    assert (model.predict()[10:60] == 3).all()
    model.remove_labels(slice(10, 60))
    model.add_labels(np.flatnonzero(LABELS == 0), 0)
    assert np.array_equal(model.predict(), fitted.predict())
    assert set(model.predict(OTHER)) == {0, 1, 2}


def test_the_same_model_labels_the_fitted_recording_and_gives_its_posterior(fitted):
    ours, anew = fitted.labelling(), fitted.labelling(X)
    assert (ours.classes == anew.classes).mean() > 0.998
    np.testing.assert_allclose(ours.confidence, anew.confidence, atol=0.05)
    assert ours.confidence[150] > 0.99
    assert ours.confidence[290:310].min() < 0.9


def test_the_agreement_is_that_of_models_that_never_saw_the_labels(monkeypatch):
    monkeypatch.setattr(tuning, "TREES_A_FOLD", tuning.TREES)
    labels = few_labels(TRUTH, 3)
    labels[np.flatnonzero(labels == 0)[1]], labels[np.flatnonzero(labels == 1)[0]] = 1, 0
    model, expected = Segmenter().fit(X, labels), np.zeros((3, 3))
    agreement = model.agreement
    for fold in np.array([np.flatnonzero(labels == label) for label in range(3)]).T:
        model.remove_labels(fold)
        expected[range(3), model.predict()[fold]] += 1
        for label, position in enumerate(fold):
            model.add_labels(position, label)
    assert np.array_equal(agreement.frames, expected)
    np.testing.assert_allclose(agreement.f1, 2 * expected.diagonal() / (expected.sum(0) + 3))
    assert agreement.balanced_accuracy < 1


@pytest.mark.parametrize(
    ("window", "settings", "message"),
    [
        ("auto", {"tau": 5}, "tau=5.0 does not change"),
        (16, {"rule": "paper"}, "rule=paper .* only on single frames"),
        (None, {"rho": 2}, "rho=2 .* the paper's rules"),
    ],
)
def test_a_setting_that_cannot_act_says_so(window, settings, message):
    with pytest.warns(UserWarning, match=message):
        Segmenter(window, **settings).fit(X[:400])
    with warnings.catch_warnings(action="error"):
        Segmenter(window, eta=0.3, tau=2, epsilon="auto", max_nodes=90).fit(X[:400])


def test_wrong_labels_are_kept_and_lower_the_agreement():
    labels = LABELS.copy()
    labels[[350, 450, 1250, 1400]] = 2
    model = Segmenter().fit(X, labels)
    assert np.array_equal(model.predict()[labels >= 0], labels[labels >= 0])
    assert model.agreement.balanced_accuracy < 0.85
    assert set(model.agreement.confusions()[0][:2]) == {1, 2}


def test_shuffled_rows_get_the_classes_of_single_frames():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 3, 900)
    x, labels = 2 * np.eye(3)[truth] + rng.normal(0, 0.6, (900, 3)), few_labels(truth[:600], 5)
    model, plain = Segmenter().fit(x[:600], labels), TRG(3)
    plain.partial_fit(x[:600], labels)
    assert not model.uses_time
    assert np.array_equal(model.predict()[labels < 0], plain.predict(x[:600]).numpy()[labels < 0])
    assert np.array_equal(model.predict(x[600:]), plain.predict(x[600:]))
    order = np.argsort(truth[:600], kind="stable")
    sorted_by_class = Segmenter().fit(x[order], labels[order])
    assert (sorted_by_class.predict(x[600:]) == truth[600:]).mean() > 0.9
    assert (sorted_by_class.predict(x[600:630]) == truth[600:630]).mean() > 0.9


def test_one_steady_class_is_not_taken_for_shuffled_rows():
    rng, truth = np.random.default_rng(0), np.arange(2400) // 400 % 2
    model = Segmenter().fit(
        rng.normal(size=(2400, 2)) * (1 + 3 * truth[:, None]), few_labels(truth, 3)
    )
    for label in (0, 1):
        assert (model.predict(rng.normal(size=(1000, 2)) * (1 + 3 * label)) == label).all()


@pytest.mark.parametrize("window", [None, 4])
def test_a_live_stream_with_gaps_may_be_cut_anywhere(window):
    rng, truth = np.random.default_rng(0), np.arange(300) // 6 % 2
    x = 50 + 3 * truth[:, None] + rng.normal(size=(300, 2))
    model, x = Segmenter(window).fit(x, truth), np.where(rng.random(x.shape) < 0.3, np.nan, x)
    x[0] = np.nan
    rows = np.concatenate([model.predict_online(row[None]) for row in x[:120]])
    assert np.array_equal(rows, model.labelling(x, online=True).classes[:120])


def test_tables_and_labels_of_pandas_and_numpys_own_types(tmp_path):
    table = pd.DataFrame({"a": X[:300, 0], "b": X[:300, 1] > 0, "c": range(300)}).convert_dtypes()
    table.loc[3, "c"] = pd.NA
    names = pd.Series(["x", *[None] * 298, "y"], dtype="string")
    for y in (names, names.values, names.tolist(), np.array(["x", *[-1] * 298, "y"])):
        model = Segmenter(None).fit(table, y)
        assert model.labels.tolist() == [0, *[-1] * 298, 1]
    model.add_labels(5, np.str_("z"))
    model.save(tmp_path / "model.ckpt")
    assert Segmenter.load(tmp_path).class_names == ["x", "y", "z"]
    with pytest.raises(ValueError, match="column 'who'"):
        model.fit(table.assign(who="text"))


def test_nothing_crosses_a_break():
    ours = Segmenter(16).fit(X, LABELS, breaks=[450, 451])
    assert {450, 451} <= set(ours.segments()["start"])
    whole = ours.labelling(OTHER, breaks=[700])
    alone = ours.labelling(OTHER[700:])
    np.testing.assert_allclose(whole.confidence[700:], alone.confidence, atol=1e-3)
    live = ours.labelling(OTHER, breaks=[700], online=True).classes
    assert np.array_equal(live[700:], ours.labelling(OTHER[700:], online=True).classes)


def test_a_dataframe_with_names_gaps_and_unlike_units():
    rng = np.random.default_rng(0)
    table, other = (pd.DataFrame(x * [1, 1e3, 1e-3], columns=list("abc")) for x in (X, OTHER))
    table, other = (part.mask(rng.random(part.shape) < 1 / 3) for part in (table, other))
    names = np.array(["rest", "slow", "fast", None])
    model = Segmenter().fit(table, pd.Series(names[LABELS]))
    assert (model.predict() == names[TRUTH]).mean() > 0.95
    assert (model.predict(other[["c", "a", "b"]]) == names[OTHER_TRUTH]).mean() > 0.95
    model.add_labels(5, "new")
    assert model.class_names == ["fast", "rest", "slow", "new"]
    with pytest.raises(ValueError, match="lacks the columns 'c'"):
        model.predict(other[["a", "b"]])


def test_a_long_recording_keeps_small_graphs_and_borders_finer_than_its_steps(monkeypatch):
    monkeypatch.setattr("trg_torch.timeline.grid._MOST_STEPS", 1024)
    truth = np.repeat(np.arange(12) % 3, np.random.default_rng(0).integers(400, 800, 12))
    x = 3 * np.eye(3)[truth] + np.random.default_rng(1).normal(0, 0.3, (len(truth), 3))
    model = Segmenter(max_nodes=200).fit(x, few_labels(truth))
    assert max(len(graph.nodes) for graph in model._recording.survey.graphs) == 200
    assert model._recording.survey.grid.hop == 8
    assert np.abs(model.segments()["start"][1:] - np.flatnonzero(np.diff(truth)) - 1).mean() < 3


def test_suggestions_find_every_class_in_the_middle_of_a_stretch():
    x, truth = activities(2, 3000, 250, classes=4)
    model = Segmenter().fit(x)
    for _ in range(4):
        model.add_class()
    for _ in range(6):
        position, start, end = model.suggest_stretches(1)[0]
        assert start <= position < end
        assert 25 <= position % 250 <= 225
        assert position not in model.suggest_labels(3, skip=[position])
        model.add_labels(position, int(truth[position]))
    assert (model.predict() == truth).mean() > 0.95


@pytest.mark.parametrize("seed", range(16))
def test_any_small_recording_gets_a_whole_result_that_keeps_its_labels(seed):
    rng = np.random.default_rng(seed)
    length, columns = int(rng.choice([1, 2, 3, 17, 40, 150])), int(rng.choice([1, 2, 70]))
    x = np.cumsum(rng.normal(size=(length, columns)), axis=0) * rng.choice([0, 1e-9, 1, 1e12])
    labels = np.where(rng.random(length) < rng.choice([0.1, 1]), rng.integers(0, 3, length), -1)
    window, breaks = ["auto", None, 1, 5, 64][seed % 5], rng.integers(0, length, seed % 3)
    model = Segmenter(window, rule="reference" if seed == 6 else "diffusion")
    model.fit(x, labels, breaks=breaks)
    assert np.array_equal(model.predict()[labels >= 0], labels[labels >= 0])
    for labelling in (model.labelling(), model.labelling(x[:1]), model.labelling(x, online=True)):
        assert set(labelling.classes) <= (set(labels) - {-1} or {-1})
        assert ((labelling.confidence >= 0) & (labelling.confidence <= 1)).all()
    assert (labels[model.suggest_labels(5)] < 0).all()
    assert model.window_frames >= 1


def test_mistakes_name_the_mend_and_change_nothing(fitted):
    for call, message in [
        (lambda: Segmenter("2s"), "window must be"),
        (lambda: Segmenter().predict(), "call fit"),
        (lambda: fitted.fit(np.zeros((9, 4, 4))), "features="),
        (lambda: fitted.fit(np.zeros((0, 3))), "at least one frame"),
        (lambda: fitted.fit(X, LABELS[1:]), "shape"),
        (lambda: fitted.fit(X, breaks=[9999]), "breaks must"),
        (lambda: fitted.fit(np.full((9, 2), np.inf)), "Inf in row 0"),
        (lambda: fitted.predict(X[:, :2]), "same columns"),
        (lambda: fitted.add_labels(len(X), "new"), "position from 0"),
        (lambda: fitted.add_labels(0, 3), "add_class"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert np.array_equal(fitted.labels, LABELS)
    assert fitted.num_classes == 3


@pytest.mark.cuda
def test_pictures_are_segmented_on_cuda():
    truth = np.arange(240) // 60 % 2
    noise = torch.rand(240, 3, 3, generator=torch.Generator().manual_seed(0))
    pictures = noise * torch.from_numpy(0.2 + 0.8 * truth).float()[:, None, None]
    model = Segmenter(8, features=Pixels(), device="cuda").fit(pictures, few_labels(truth))
    for predicted in (model.predict(), model.predict(pictures), model.predict_online(pictures)):
        assert (predicted == truth).mean() > 0.9
    assert (model.adapt(pictures.flip(0)).predict() == truth[::-1]).mean() > 0.9
