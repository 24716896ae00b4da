import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from command_tools import (  # noqa: F401
    ROOT,
    assert_same_model,
    evaluate,
    in_empty_folder,
    metrics,
    no_pictures,
    refusal,
    rows,
    train,
)

from trg_datasets import MNISTVideo, Vowels, choose_labels, load_mnist
from trg_torch import TRG, LinearDynamicsCell
from trg_torch.commands.terminal.flags import parse_file
from trg_torch.commands.training.settings import Settings, train_parser
from trg_torch.experiments.scoring import fit_on_shared_graph, score, score_on_shared_graph
from trg_torch.features.images import Gradients
from trg_torch.graph.scales import estimate_scales
from trg_torch.tasks.catalogue import open_task
from trg_torch.tasks.options import DataOptions, ModelOptions
from trg_torch.tasks.task import Task

SHORT_VIDEO = ("--dataset", "mnist_video", "--clips", 20, "--frames-per-clip", 15)
quick = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(autouse=True)
def few_test_digits(monkeypatch):
    def first_digits(split, data_dir):
        return tuple(part[:400] for part in load_mnist(split, data_dir))

    monkeypatch.setattr("trg_torch.tasks.digits.load_mnist", first_digits)


def accuracies(text):
    """Those in the first row of a printed table."""
    return re.findall(r"\b[01]\.\d{4}\b", text.split("method")[1].splitlines()[1])


def test_the_video_run_reports_what_the_library_gives(capsys):
    train(*SHORT_VIDEO, "--seed", 2, "--logger", "csv")
    printed, results = capsys.readouterr(), metrics("runs/mnist_video-1")
    assert printed.err == ""
    for row in ("diffusion +gradients", "paper +gradients", "1-NN +gradients", "paper +pixels +3 "):
        assert re.search(f"^{row}", printed.out, re.MULTILINE)
    assert {path.name for path in Path("runs/mnist_video-1").iterdir()} == {
        *("config.yaml", "model.ckpt", "metrics.json", "logs"),
        *("sample_frames.png", "impulse_response.png", "confusion_matrix.png"),
    }

    video, (digits, truth) = MNISTVideo(2, None, 20, 15), load_mnist("test")
    digits, truth, labels = digits[:400], truth[:400], choose_labels(video.targets, 30, seed=2)
    expected = []
    for rule in ("diffusion", "paper"):
        model = TRG(10, rule, features=Gradients())
        model.partial_fit(video.frames, labels)
        expected.append(model.predict(digits))
    gaps = torch.cdist(
        Gradients()(digits).double(), Gradients()(video.frames[labels >= 0]).double()
    )
    expected.append(labels[labels >= 0][gaps.argmin(1)])
    reported = [row["test_accuracy"] for row in (results, *results["baselines"][:2])]
    assert reported == [(classes == truth).double().mean().item() for classes in expected]
    assert (results["num_frames"], results["num_nodes"]) == (300, model.graph.num_nodes)
    logged = rows(next(Path("runs").rglob("metrics.csv")))
    assert float(logged[-1]["test_accuracy"]) == results["test_accuracy"]

    evaluate("--checkpoint", "runs/mnist_video-1/model.ckpt")
    assert accuracies(capsys.readouterr().out) == accuracies(printed.out) != []
    np.savez("digits.npz", x=digits, y=truth)
    evaluate("--checkpoint", "runs/mnist_video-1/model.ckpt", "--data", "digits.npz")
    assert f"{results['test_accuracy']:.4f} on 400" in capsys.readouterr().out


@quick
def test_the_resolved_config_reproduces_the_run():
    roots = "[-0.1,-6,-6.5+1j,-6.5-1j]"
    paper = ("--rule", "paper", "--features", "pixels", "--labels", "all", "--roots", roots)
    train(*SHORT_VIDEO, *paper, "--baselines", "false", "--lam", "2e-2", "--max-nodes", 50)
    train("--config", "runs/mnist_video-1/config.yaml")
    assert_same_model("runs/mnist_video-1", "runs/mnist_video-2")
    settings = TRG.load("runs/mnist_video-2/model.ckpt").settings
    assert (
        settings
        == TRG(
            10, "paper", 3, sigma=3, lam=0.02, max_nodes=50, roots=[-0.1, -6, -6.5 + 1j, -6.5 - 1j]
        ).settings
    )


@quick
@pytest.mark.filterwarnings("default::UserWarning")
def test_a_divergent_baseline_does_not_cost_the_run(capsys, monkeypatch):
    build = Task.build_model

    def unstable_paper_rule(task, **settings):
        return build(task, **settings, **({"lam": 1e-9} if settings.get("rule") else {}))

    monkeypatch.setattr(Task, "build_model", unstable_paper_rule)
    train(*SHORT_VIDEO, "--features", "pixels", "--output", "out")
    assert "a baseline has no scores" in capsys.readouterr().err
    assert metrics("out")["test_accuracy"] > 0.2
    assert metrics("out")["baselines"][0]["test_accuracy"] is None


def test_models_on_a_shared_graph_score_as_they_do_alone():
    options = DataOptions("mnist_walk01", features="pixels", steps=500, test_steps=200, epochs=2)
    task = open_task(options, validation=True)
    assert len(task.held_out[0].frames) == len(task.walk.points)
    labels = [task.draw_labels(count, seed=1) for count in (2, "all")]
    expected = []
    for model_labels in labels:
        model = task.build_model()
        model.partial_fit(task[:].repeat(2, 1, 1), model_labels.repeat(2))
        expected.append(score(model, task.held_out))
    group = fit_on_shared_graph([task.build_model() for _ in labels], labels, task)
    assert score_on_shared_graph(group, task) == expected

    model.cell = LinearDynamicsCell(model.cell.roots, 2.0, 1e-9)
    with pytest.warns(UserWarning, match="diverged on the test data"):
        scores = score(model, task.held_out)
    assert (scores["test_accuracy"], scores["online_accuracy"]) == (
        expected[1]["test_accuracy"],
        None,
    )


def test_every_setting_of_the_model_is_a_flag():
    assert set(vars(ModelOptions())) == TRG(2).settings.keys() - {"num_classes"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_survive_being_resolved(path):
    settings = Settings.of(parse_file(train_parser(), path))
    Path("resolved.yaml").write_text(settings.as_yaml(), "utf-8")
    assert (
        Settings.of(parse_file(train_parser(), Path("resolved.yaml"))).values() == settings.values()
    )


@quick
@pytest.mark.parametrize(("dataset", "classes"), [("mnist_walk01", 2), ("mnist_walk012", 3)])
def test_a_walk_follows_the_protocol(capsys, dataset, classes):
    sizes = ("--steps", 1500, "--test-steps", 300)
    train(
        "--dataset",
        dataset,
        *sizes,
        "--features",
        "pixels",
        "--baselines",
        classes == 2,
        "--output",
        "out",
    )
    printed, results, model = capsys.readouterr().out, metrics("out"), TRG.load("out/model.ckpt")
    task = open_task(DataOptions(dataset, steps=1500, test_steps=300))
    walk, test = task.walk, task.test_walk
    assert f"{walk.statistics().class_changes} class changes (" in printed
    assert len(walk.indices[task.labels >= 0].unique()) == classes
    assert len(set(model.label_counts.sum(0).tolist())) == 1
    assert (model.graph.epsilon, model.graph.sigma) == estimate_scales(
        walk.points[walk.indices[:150]]
    )

    right = model.classify(model.predict_sequence(test.points[test.indices])) == test.targets
    shares = [right[test.indices == point].double().mean() for point in test.indices.unique()]
    assert results["averaged_accuracy"] == pytest.approx(np.mean(shares))
    nearest = (model.predict(test.points) == test.point_labels).double().mean()
    assert results["test_accuracy"] == pytest.approx(nearest.item())
    evaluate("--checkpoint", "out/model.ckpt")
    assert accuracies(capsys.readouterr().out) == accuracies(printed)
    assert len(accuracies(printed)) == 3


@quick
def test_synthesised_vowels_say_so_and_the_model_labels_a_sound(capsys):
    train("--dataset", "vowels", "--output", "out")
    printed, results = capsys.readouterr().out, metrics("out")
    assert "synthesised" in printed
    assert TRG.load("out/model.ckpt").label_counts.sum(0).tolist() == [5 * 3] * 5
    assert min(results["test_accuracy"], results["online_accuracy"]) > 0.8
    sound, target = Vowels(train=False)[25]
    soundfile.write("take.wav", sound.numpy(), 16000)
    evaluate("--checkpoint", "out/model.ckpt", "--data", "take.wav", "--predictions", "take.csv")
    assert rows("take.csv")[25]["class"] == "aeiou"[target]


@quick
def test_recorded_vowels_are_found_again_after_a_move(capsys):
    vowels = Vowels()
    for index in (0, 1, 10, 11):
        sound, target = vowels[index]
        Path("takes", "ae"[target]).mkdir(parents=True, exist_ok=True)
        soundfile.write(f"takes/{'ae'[target]}/{index}.wav", sound.numpy(), 16000)
    train("--dataset", "vowels", "--data-dir", "takes", "--rasta", "--output", "out")
    printed = capsys.readouterr().out
    assert "RASTA" in printed
    assert "synthesised" not in printed
    Path("takes").rename("moved")
    assert "--data-dir" in refusal(capsys, evaluate, "--checkpoint", "out/model.ckpt")
    evaluate("--checkpoint", "out/model.ckpt", "--data-dir", "moved")
    assert accuracies(capsys.readouterr().out) == accuracies(printed)


def test_the_one_dimensional_experiments_take_nested_options():
    Path("two.yaml").write_text("dataset: sine\nsine:\n  runs:\n    fo5: {lam: -3, cell_tau: 1}")
    train("--config", "two.yaml")
    assert metrics("runs/sine-1")["runs"]["fo5"]["mse"] == pytest.approx(0.3055, abs=1e-4)
    assert Path("runs/sine-1/fo5.png").exists()
    train("--dataset", "sine", "--experiment", "causality", "--causality.lam", "-2e1")
    assert metrics("runs/sine-causality-1")["runs"]["causality"]["lam"] == -20


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "--dataset NAME"),
        (("--dataset", "cifar"), "--dataset cannot be cifar"),
        (("--datset", "sine"), "--datset"),
        (("--config", "absent.yaml"), "absent.yaml"),
        (("--config", "broken.yaml"), "broken.yaml, line 1"),
        (("--config", "unknown.yaml"), "colour_depth"),
        (("--data", "absent.csv"), "does not exist"),
        (("--dataset", "vowels", "--features", "pixels"), "--features does not apply"),
        (("--dataset", "vowels", "--data-dir", "absent"), "not a folder"),
        (("--dataset", "sine", "--lam", 3), "Use --sine.lam"),
        (("--dataset", "sine", "--causality.lam", 3), "Add --experiment causality"),
        (("--dataset", "sine", "--sine.lam", 0), "lam"),
        (("--dataset", "mnist_walk01", "--labels", 1, "--steps", 99), "multiple of 2"),
        ((*SHORT_VIDEO, "--experiment", "causality"), "must be single"),
        ((*SHORT_VIDEO, "--label-column", "y"), "--label-column does not apply"),
        ((*SHORT_VIDEO, "--labels", 301), "ask for fewer"),
        ((*SHORT_VIDEO, "--labels", "some"), "--labels cannot be some"),
        ((*SHORT_VIDEO, "--epochs", 0), "--epochs"),
        ((*SHORT_VIDEO, "--devices", 0), "--devices"),
        ((*SHORT_VIDEO, "--eta", 2), "eta"),
        ((*SHORT_VIDEO, "--accelerator", "cuda", "--devices", 99), "CUDA"),
        (
            (
                *SHORT_VIDEO,
                "--lam",
                "1e-9",
                "--chunk-size",
                1,
                "--checkpoint-every",
                0,
                "--logger",
                "csv",
            ),
            "diverged",
        ),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(capsys, words, message):
    Path("broken.yaml").write_text("dataset: [")
    Path("unknown.yaml").write_text("dataset: vowels\ncolour_depth: 3")
    assert message in refusal(capsys, train, *words, "--output", "new/out")
    assert not Path("new").exists()
