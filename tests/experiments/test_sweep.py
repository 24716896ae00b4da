"""Sweeps: one graph for many models, each equal to a single run."""

from pathlib import Path

import numpy as np
import pytest
import torch
from command_tools import ROOT, in_empty_folder, metrics, refusal, rows, train  # noqa: F401

from trg_datasets import MNISTVideo, MNISTWalk, load_mnist
from trg_torch import TRG, DivergenceError
from trg_torch.commands.terminal.flags import parse_file
from trg_torch.commands.training.settings import Settings, train_parser
from trg_torch.experiments.result_tables import mean_and_spread, over_draws
from trg_torch.experiments.scoring import score, score_nearest_label
from trg_torch.experiments.sweep.grid import SweepGrid
from trg_torch.experiments.sweep.study import temporal_totals
from trg_torch.graph.growth import Growth
from trg_torch.report.sweep_plots import SweepLayout
from trg_torch.tasks.catalogue import open_task
from trg_torch.tasks.digits import FirstTenthTask
from trg_torch.tasks.options import DataOptions

SWEEP = "--experiment", "sweep", "--output", "out"
VIDEO = "--dataset", "mnist_video", "--clips", 20, "--frames-per-clip", 10, *SWEEP
WALK = "--dataset", "mnist_walk01", "--steps", 600, "--test-steps", 200, *SWEEP


@pytest.fixture(autouse=True)
def few_test_digits(monkeypatch):
    def load(split, data_dir=None):
        images, labels = load_mnist(split, data_dir)
        return (images[:400], labels[:400]) if split == "test" else (images, labels)

    monkeypatch.setattr("trg_torch.tasks.digits.load_mnist", load)
    monkeypatch.setattr("trg_datasets.walks.load_mnist", load)


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("trg_torch.experiments.sweep.study.plot_sweep", lambda *_: None)


def alone(data, **settings):
    task = open_task(data)
    if settings["rule"] == "1-NN":
        return score_nearest_label(task, task.labels)
    model = task.build_model(**settings)
    for _ in range(task.epochs):
        model.partial_fit(task[:], task.labels)
    return score(model, task.held_out)


def test_a_sweep_builds_its_graph_once_and_equals_single_runs(monkeypatch, undrawn):
    fed, advance = [], Growth.advance

    def counted(*arguments):
        steps = advance(*arguments)
        fed.append(len(steps.made))
        return steps

    monkeypatch.setattr(Growth, "advance", counted)
    grid = "--sweep.rule=[paper,diffusion]", "--sweep.rho=[1,8]", "--sweep.labels=[10,all]"
    train(*VIDEO, *grid, "--sweep.draws", 2, "--seed", 3, "--epsilon", 0.2, "--sigma", 0.3)
    assert sum(fed) == 2 * 200
    draw_rows = rows("out/draws.csv")
    assert len(draw_rows) == 2 * 2 * (2 + 1 + 1)  # draws, budgets; two ρ, diffusion and 1-NN
    for row in draw_rows:
        labels = row["labels"] if row["labels"] == "all" else int(row["labels"])
        data = DataOptions(
            "mnist_video", labels=labels, seed=int(row["seed"]), clips=20, frames_per_clip=10
        )
        single = alone(data, rule=row["rule"], rho=int(row["rho"] or 5), epsilon=0.2, sigma=0.3)
        assert float(row["test_accuracy"]) == single["test_accuracy"]
    first = metrics("out")["summary"][0]
    draws = [float(row["test_accuracy"]) for row in draw_rows[::8]]
    assert first["test_accuracy"] == pytest.approx(np.mean(draws))
    assert first["test_accuracy_std"] == pytest.approx(np.std(draws, ddof=1))


def test_walks_equal_single_runs_over_sequences_and_features(undrawn):
    walks = "--sweep.train-walk=[short,long]", "--sweep.test-walk=[short,long]"
    train(*WALK, *walks, "--sweep.features=[pixels,gradients]", "--rule", "reference")
    draw_rows = rows("out/draws.csv")
    assert len(draw_rows) == 8
    for row, test_walk in zip(draw_rows, ["short", "long", "long"] * 3, strict=False):
        data = DataOptions(
            "mnist_walk01", features=row["features"], train_walk=row["train_walk"],
            test_walk=test_walk, steps=600, test_steps=200,
        )  # fmt: skip
        single = alone(data, rule=row["rule"])
        assert float(row[f"{test_walk}_averaged_accuracy"]) == single["averaged_accuracy"]
        assert float(row["online_accuracy"]) == single["online_accuracy"]


def test_a_walk_computes_features_once_a_point():
    task = open_task(DataOptions("mnist_walk012", steps=5000))
    encoded = []
    task.features.register_forward_hook(lambda _, x, __: encoded.append(len(x[0])))
    vectors = torch.cat([task.vectors(part) for part in task.chunks()])
    assert sum(encoded) == len(task.walk.points) < len(vectors)
    torch.testing.assert_close(vectors[-50:], task.encode(task[-50:]))


def test_divergence_is_a_result_and_left_over_settings_get_their_own_pictures():
    grid = "--sweep.lam=[0.01,1e-7]", "--sweep.eta=[0.5]", "--sweep.tau=[6]", "--sweep.rho=[5]"
    places = "--sweep.lines=[eta]", "--sweep.columns=tau", "--sweep.rows=rho", "--sweep.x=lam"
    train(*VIDEO, *grid, *places, "--sweep.rule=[paper,reference]", "--baselines", "false")
    for file in "draws.csv", "summary.csv":
        lost = [row["test_accuracy"] == "diverged" for row in rows(f"out/{file}")]
        assert lost == [False, True, False, True]
    assert metrics("out")["summary"][1]["test_accuracy"] is None
    pictures = {path.name for path in Path("out").glob("*.png")}
    assert pictures == {"test_accuracy-rule_paper.png", "test_accuracy-rule_reference.png"}


def test_a_mean_says_how_many_draws_it_leaves_out():
    draws = [{"accuracy": value} for value in (0.5, None, 0.7)]
    (row,) = over_draws(draws, [], ["accuracy"])
    assert mean_and_spread(row, "accuracy") == "0.600 ± 0.141 (1 diverged)"


@pytest.mark.parametrize(("tau", "limit"), [(2, 6.2), (6, 7.8), (12, 12.0)])
def test_the_printed_rule_diverges_once_temporal_weights_add_up_past_the_limit(tau, limit):
    step, readout, kick = TRG(2, "paper", tau=tau).cell.discrete()
    for total in 0.97 * limit, 1.03 * limit:
        radius = torch.linalg.eigvals(step + total * kick.outer(readout)).abs().max()
        assert (radius > 1) == (total > limit)

    # Among n points in random order, every node has n about equally frequent predecessors.
    def fit(rule, points, **settings):
        order = torch.randint(points, (20_000,), generator=torch.Generator().manual_seed(0))
        model = TRG(2, rule, 1e-5, sigma=1.0, tau=tau, **settings)
        model.partial_fit(order[:, None] * 1e-4, torch.where(order < 2, order, -1))
        return temporal_totals(model.graph)["paper"]

    few, many = int(limit), int(8 * limit)
    assert 0.8 * few < fit("paper", few) <= few
    with pytest.raises(DivergenceError):
        fit("paper", many)
    for rule, settings in ("reference", {}), ("paper", {"eta": 0}), ("paper", {"lam": 0.1}):
        assert 0.5 * fit(rule, many, **settings) > limit


def test_first_tenth_trains_on_nine_percent_and_scores_the_next_one(undrawn):
    task = FirstTenthTask(DataOptions("mnist_video", clips=20, frames_per_clip=50))
    video, (test,) = MNISTVideo(num_clips=20, frames_per_clip=50), task.held_out
    torch.testing.assert_close(task[:4096], video.frames[:90])
    torch.testing.assert_close(test.frames, video.frames[90:100])
    assert torch.equal(torch.cat([task.targets, test.targets]), video.targets[:100])
    train(*VIDEO, "--sweep.scored-on=first_tenth", "--labels=all", "--sweep.sigma=[1,3]",
          "--rule=paper")  # fmt: skip
    assert [row["num_nodes"] <= 18 for row in metrics("out")["summary"][:2]] == [True, True]


def test_vowels_equal_a_single_run_and_a_long_grid_prints_its_best(capsys, monkeypatch, undrawn):
    monkeypatch.setattr("trg_torch.experiments.sweep.study._ROWS_PRINTED", 2)
    train("--dataset", "vowels", *SWEEP, "--rule", "paper", "--sweep.lam=[0.01,1e-7]")
    assert "paper: 1 of 2 settings diverged" in capsys.readouterr().out
    single = alone(DataOptions("vowels"), rule="paper")
    assert single.items() <= metrics("out")["summary"][0].items()


def test_sequences_stand_beside_the_printed_counts(capsys):
    flags = "--experiment", "sequences", "--sequences.names=[012_test]", "--output", "out"
    train("--dataset", "mnist_walk012", *flags)
    counts = {row["count"]: row for row in metrics("out")["sequences"]}
    changes = int(MNISTWalk("012_test").targets.diff().count_nonzero())
    assert (counts["class_changes"]["ours"], counts["visited"]["printed"]) == (changes, 3113)
    assert f"{changes:,} (1,028)" in capsys.readouterr().out


def test_every_shipped_sweep_is_a_valid_grid():
    parser = train_parser()
    shipped = [Settings.of(parse_file(parser, path)) for path in ROOT.glob("configs/*.yaml")]
    sweeps = [settings for settings in shipped if settings.experiment == "sweep"]
    assert sweeps
    for settings in sweeps:
        study = settings.study
        grid = SweepGrid(study, settings.data, settings.model, None)
        assert (
            SweepLayout.of(grid.axes, study.x, study.lines, study.columns, study.rows).x
            in grid.axes
        )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--sweep.rho=[]",), "one value or more"),
        (("--sweep.rho=[1,1]",), "each once"),
        (("--sweep.eta=[0,2]",), "eta"),
        (("--sweep.labels=[-1]",), "--sweep.labels"),
        (("--sweep.draws=0",), "--sweep.draws"),
        (("--sweep.x=tau",), "among those swept"),
        (("--sweep.rho=[1,2]", "--rho=3"), "--sweep.rho '[3]'"),
        (("--sweep.rasta=[true]",), "does not apply to --dataset mnist_walk01"),
        (("--devices=2",), "does not apply to --experiment sweep"),
        (("--sweep.scored-on=first_tenth",), "for the video"),
    ],
)
def test_a_bad_grid_is_refused_and_leaves_nothing(capsys, words, message):
    assert message in refusal(capsys, train, *WALK, *words)
    assert not Path("out").exists()
