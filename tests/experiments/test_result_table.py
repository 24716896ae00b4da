"""The paper's result table, on a short video."""

from pathlib import Path

import pytest
import torch
from command_tools import in_empty_folder, metrics, refusal, rows, train  # noqa: F401
from scipy.spatial import KDTree

from trg_datasets import MNISTVideo, choose_labels, load_mnist
from trg_torch import TRG
from trg_torch.experiments.table import network
from trg_torch.experiments.table.study import majority

TABLE = "--dataset", "mnist_video", "--experiment", "table", "--output", "out"
SHORT = "--clips", 30, "--frames-per-clip", 10


def test_the_table_equals_single_models_and_an_independent_search(monkeypatch):
    digits, targets = (part[:200] for part in load_mnist("test"))
    monkeypatch.setattr("trg_torch.tasks.digits.load_mnist", lambda *_: (digits, targets))
    monkeypatch.setattr("trg_torch.experiments.table.study._PRINTED_FRAMES", 300)
    train(*TABLE, *SHORT, "--table.labels=[300,30]", "--table.draws=2", "--table.max-steps=10")
    accuracies = {
        (row["method"], int(row["labels"]), int(row["seed"])): float(row["test_accuracy"])
        for row in rows("out/draws.csv")
    }
    assert len(accuracies) == 6 * 2 * 2
    video, queries = MNISTVideo(1, num_clips=30, frames_per_clip=10), digits.flatten(1) / 255
    frames, labels = video.frames.flatten(1), choose_labels(video.targets, 30, seed=1)
    expected = {}
    for method, rule in ("TRG", "paper"), ("diffusion", "diffusion"):
        model = TRG(10, rule, 3.0, sigma=3.0)
        model.partial_fit(frames, labels)
        expected[method] = model.predict(queries)
    near = labels[labels >= 0][KDTree(frames[labels >= 0]).query(queries, 10)[1]]
    expected["1-NN"] = near[:, 0]
    expected["10-NN"] = torch.tensor([max(row, key=row.count) for row in near.tolist()])
    for method, classes in expected.items():
        assert accuracies[method, 30, 1] == pytest.approx(
            float((classes == targets).double().mean())
        )
    assert accuracies["network", 300, 0] > 0.25

    summary = {(row["method"], row["labels"]): row for row in metrics("out")["summary"]}
    trg_row = summary["TRG", 30]
    assert trg_row["test_accuracy"] == pytest.approx(
        (accuracies["TRG", 30, 0] + accuracies["TRG", 30, 1]) / 2
    )
    assert (trg_row["printed"], summary["TRG", 300]["printed"]) == (0.35, None)
    assert Path("out/table.png").exists()


def test_a_tied_vote_goes_to_the_nearer_class():
    assert majority(torch.tensor([[3, 7, 1, 1, 7], [3, 7, 1, 1, 1]])).tolist() == [7, 1]


def test_validation_chooses_the_recipe_and_the_global_seed_is_left_alone():
    x, classes, before = torch.eye(10), torch.arange(10), torch.get_rng_state()
    recipe = network.choose_recipe(
        (x, classes), (x, classes), learning_rates=[1e-9, 0.01], max_steps=20, seed=0
    )
    assert recipe.learning_rate == 0.01
    trained = network.train_network(x, classes, recipe, seed=0)
    assert torch.equal(network.classify(trained, x), classes)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("--table.labels=[0]", "--table.labels"),
        ("--table.labels=[301]", "cannot keep 301 labels"),
        ("--table.learning-rates=[]", "--table.learning-rates"),
        ("--labels=30", "Use --table.labels"),
    ],
)
def test_bad_options_are_refused(capsys, word, message):
    assert message in refusal(capsys, train, *TABLE, *SHORT, word)
