"""Accuracy of the diffusion rule beside the paper's rule and 1-NN, and what each part adds.

python benchmarks/accuracy.py [budgets] [causal] [suggestions] [ablation] [robustness] [cap]
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from streams import FEATURES, Stream, clusters, video
from timing import mean_and_spread, print_table
from torch import Tensor

from trg_datasets import choose_labels
from trg_torch import TRG
from trg_torch.shared_graph import SharedGraph

Entries = Iterator[tuple[str, object, float]]  # row, column, accuracy
Source = Callable[[int], Stream]
VIDEOS: dict[str, Source] = {name: partial(video, name) for name in FEATURES}
CLUSTERS: dict[str, Source] = {f"clusters, {dim}-D": partial(clusters, dim) for dim in (3, 100)}


def fit(stream: Stream, options: Sequence[dict], labels: Sequence[Tensor]) -> list[float]:
    """Nearest-node accuracy for each pair of settings and labels, on one graph."""
    group = SharedGraph([TRG(stream.num_classes, **settings) for settings in options])
    group.partial_fit(stream.frames, labels)
    return [stream.accuracy(predicted) for predicted in group.predict(stream.queries)]


def budgets(seed: int) -> Entries:
    """Test accuracy by number of labels"""
    for name, source in (VIDEOS | CLUSTERS).items():
        stream = source(seed)
        counts = [10, 30, 320, 1620, 3240, 8100, 16200, "all"]
        labels = [
            stream.targets if count == "all" else choose_labels(stream.targets, count, seed=seed)
            for count in counts
        ]
        accuracies = fit(stream, [{}] * len(counts), labels)
        for count, budget_labels, accuracy in zip(counts, labels, accuracies, strict=True):
            baseline = stream.nearest_label(budget_labels)
            yield f"{name}, diffusion", count, accuracy
            yield f"{name}, 1-NN", count, baseline


def causal(seed: int) -> Entries:
    """Accuracy on the stream's own frames, each from the past alone, with 320 labels"""
    for name, source in VIDEOS.items():
        x, truth = source(seed)[:2]
        y = choose_labels(truth, 320, seed=seed)
        papers = {"epsilon": 3.0, "sigma": 3.0} if name == "pixels" else {}
        for model in (TRG(10), TRG(10, "paper", **papers)):
            right = model.classify(model.partial_fit(x, y)) == truth
            yield name, model.rule, right.double().mean().item()
        given = (y >= 0).nonzero()[:, 0]
        gaps = torch.cdist(x, x[given])
        gaps[torch.arange(len(x))[:, None] <= given] = torch.inf
        right = (y[given][gaps.argmin(1)] == truth) & gaps.amin(1).isfinite()
        yield name, "1-NN on the labels so far", right.double().mean().item()


def suggestions(seed: int) -> Entries:
    """Test accuracy with 30 labels, not balanced by class"""
    for name, source in VIDEOS.items():
        stream, scout = source(seed), TRG(10)
        scout.partial_fit(stream.frames)
        positions, suggested = scout.suggest_labels(30), torch.full_like(stream.targets, -1)
        suggested[positions] = stream.targets[positions]
        random = choose_labels(stream.targets, 30, seed=seed, balanced=False)
        accuracies = fit(stream, [{}, {}], [suggested, random])
        yield name, "suggested", accuracies[0]
        yield name, "random", accuracies[1]


def ablation(seed: int) -> Entries:
    """Test accuracy with three labels a class, by the edges that diffusion uses"""
    fast = partial(video, "pixels", num_clips=1000, frames_per_clip=6, steps_per_frame=8)
    still = partial(video, "pixels", num_clips=3000, frames_per_clip=1)
    edges = {
        "both": {},
        "spatial only": {"eta": 0, "gamma": 0.5},
        "temporal only": {"gamma": 0},
        "neither": {"eta": 0, "gamma": 0},
    }
    sources = VIDEOS | {"pixels, fast change": fast, "pixels, no order": still} | CLUSTERS
    for name, source in sources.items():
        stream = source(seed)
        labels = choose_labels(stream.targets, 3 * stream.num_classes, seed=seed)
        accuracies = fit(stream, list(edges.values()), [labels] * len(edges))
        yield from ((name, kind, value) for kind, value in zip(edges, accuracies, strict=True))
        yield name, "1-NN", stream.nearest_label(labels)


def robustness(seed: int) -> Entries:
    """Test accuracy with awkward labels"""
    stream, rare = video("gradients", seed), clusters(3, seed, imbalance=10)
    wrong = choose_labels(stream.targets, 100, seed=seed)
    spoilt = (wrong >= 0).nonzero()[::5, 0]
    shift = torch.randint(1, 10, spoilt.shape, generator=torch.Generator().manual_seed(seed))
    wrong[spoilt] = (wrong[spoilt] + shift) % 10
    skewed = choose_labels(stream.targets, 20, seed=seed)
    skewed[choose_labels(stream.targets, 1000, seed=seed) == seed % 10] = seed % 10
    cases = {
        "gradients, 20 of 100 labels wrong": (stream, wrong),
        "gradients, 100 labels of one class and 2 of the rest": (stream, skewed),
        "clusters, 3-D, classes 10 to 1, 15 labels": (
            rare,
            choose_labels(rare.targets, 15, seed=seed),
        ),
    }
    for name, (case_stream, labels) in cases.items():
        yield name, "diffusion", fit(case_stream, [{}], [labels])[0]
        yield name, "1-NN", case_stream.nearest_label(labels)


def cap(seed: int) -> Entries:
    """Test accuracy with 320 labels, with max_nodes at half of what the graph would reach"""
    for name, source in VIDEOS.items():
        stream, free = source(seed), TRG(10)
        labels = choose_labels(stream.targets, 320, seed=seed)
        free.partial_fit(stream.frames, labels)
        yield name, "all nodes", stream.accuracy(free.predict(stream.queries))
        half = {"max_nodes": free.graph.num_nodes // 2}
        yield name, "half", fit(stream, [half], [labels])[0]


def report(study: Callable[[int], Entries], seeds: int) -> None:
    table: dict[str, dict[object, list[float]]] = defaultdict(lambda: defaultdict(list))
    for seed in range(seeds):
        for row, column, value in study(seed):
            table[row][column].append(value)
    print_table(
        f"{study.__doc__} (mean ± standard deviation of {seeds} seeds)",
        ["", *next(iter(table.values()))],
        ([row, *map(mean_and_spread, columns.values())] for row, columns in table.items()),
    )


if __name__ == "__main__":
    studies = {f.__name__: f for f in (budgets, causal, suggestions, ablation, robustness, cap)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="all of them by default")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if not set(arguments.studies) <= set(studies):
        parser.error(f"choose from {', '.join(studies)}")
    for name in arguments.studies or studies:
        report(studies[name], arguments.seeds)
