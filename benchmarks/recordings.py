"""Balanced accuracy and segment F1 on real recordings, from three labelled frames a class.

A set's figure is the mean over its recordings and the draws of labels, which all methods share. The
last row has the mean over the sets, ± its standard deviation over the draws.

  same  labels the rest of the recording
  next  labels the set's next recording
  live  does so from the past alone

  trg         train.py and evaluate.py, with no flags
  frames      the same with --window none
  nearest     the nearest label in time (same)
  forest      a random forest on window statistics, then Viterbi (same, next)
  minirocket  MiniRocket and a ridge classifier, then Viterbi (same, next)

The last two are flattered: for each measure, a set gets the window that is best on its truth. They
see sound and pictures through our frame features. recording_sets.py describes the folder.

python benchmarks/recordings.py FOLDER [SET ...] [--mode next live] [--methods trg] [--seeds 3]
"""

import argparse
import io
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas
import peers
import torch
from recording_sets import (
    SETS_WITH_COMMON_CLASSES,
    Example,
    Opened,
    balanced_accuracy,
    draw_labels,
    load_sets,
    print_scores,
    segment_f1,
)
from timing import print_machine

from trg_torch.commands import evaluate, train

MODES = ("same", "next", "live")

# A method takes the labelled recording, the next one, the draws of places and the modes. For each
# draw and mode, and each window if it tries several, it yields those and a class for each place.
Attempts = Iterator[tuple[str, int | None, np.ndarray]]
Draws = Sequence[np.ndarray]


class Method(NamedTuple):
    attempts: Callable[[Example, Example, Draws, Sequence[str]], Attempts]
    modes: Sequence[str] = MODES
    library: str | None = None


def by_commands(
    flags: Sequence[str], source: Example, target: Example, draws: Draws, modes: Sequence[str]
) -> Attempts:
    for places in draws:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            labels, run = folder / "labels.csv", folder / "run"
            where = (
                {"time": source.label_times(places)} if source.is_sound else {"position": places}
            )
            names = [f"c{number}" for number in source.truth[places]]
            pandas.DataFrame(where | {"label": names}).to_csv(labels, index=False)
            data = source.write(folder / "source")
            quietly(train.main, "--data", data, "--label-file", labels, "--output", run, *flags)
            for mode in modes:
                if mode == "same":
                    yield mode, None, read_classes(run / "predictions.csv", source)
                    continue
                given = ["--checkpoint", run, "--data", target.write(folder / "target")]
                given += ["--online"] if mode == "live" else []
                quietly(evaluate.main, *given, "--predictions", folder / f"{mode}.csv")
                yield mode, None, read_classes(folder / f"{mode}.csv", target)


def read_classes(path: Path, example: Example) -> np.ndarray:
    table = pandas.read_csv(path, dtype={"class": str}, keep_default_na=False)
    classes = np.array([int(name[1:]) if name else -1 for name in table["class"]])
    return example.by_place(classes, table["seconds"].to_numpy() if example.is_sound else None)


def quietly(command: Callable[[Sequence[str]], None], *arguments: object) -> None:
    """Run a command in this process, and show what it printed only if it fails."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            command([str(argument) for argument in arguments])
    except SystemExit as stop:
        if stop.code:
            raise SystemExit(f"{printed.getvalue()}{command.__module__}: {stop.code}") from None


def by_nearest_label(
    source: Example, target: Example, draws: Draws, modes: Sequence[str]
) -> Attempts:
    for places in draws:
        labels = np.full(len(source.truth), -1)
        labels[places] = source.truth[places]
        yield "same", None, peers.nearest_in_time(labels)


def by_windows(
    kind: type[peers.WindowClassifier],
    source: Example,
    target: Example,
    draws: Draws,
    modes: Sequence[str],
) -> Attempts:
    first = source.open()
    frames = vectors(first)
    for mode in modes:
        example = source if mode == "same" else target
        other = first if mode == "same" else target.open(first.recording.layout)
        other_frames = None if other is first else vectors(other._replace(features=first.features))
        for window in kind.windows:
            classifier = kind(window, frames, other_frames)
            for places in draws:
                classes = classifier.label(source.frame_labels(places, first.recording))
                yield mode, window, example.by_place(classes, other.recording.seconds)


def vectors(opened: Opened) -> np.ndarray:
    frames = torch.cat(list(opened.recording.chunks(4096)))
    return (frames if opened.features is None else opened.features(frames)).numpy()


METHODS = {
    "trg": Method(partial(by_commands, [])),
    "frames": Method(partial(by_commands, ["--window", "none"])),
    "nearest": Method(by_nearest_label, ["same"]),
    "forest": Method(partial(by_windows, peers.Forest), ["same", "next"]),
    "minirocket": Method(partial(by_windows, peers.MiniRocket), ["same", "next"], "aeon"),
}


def measure(
    method: Method, examples: Sequence[Example], modes: Sequence[str], seeds: int
) -> dict[str, np.ndarray]:
    """By mode, a set's accuracy and F1 for each draw (seeds, 2), each at its best window."""
    figures: dict[str, dict[int | None, list[tuple[float, float]]]] = {mode: {} for mode in modes}
    for source, target in zip(examples, [*examples[1:], examples[0]], strict=True):
        draws = [draw_labels(source.truth, seed) for seed in range(seeds)]
        for mode, window, predicted in method.attempts(source, target, draws, modes):
            truth = (source if mode == "same" else target).truth
            pair = balanced_accuracy(predicted, truth), segment_f1(predicted, truth)
            figures[mode].setdefault(window, []).append(pair)
    best = {}
    for mode, by_window in figures.items():
        table = np.reshape(list(by_window.values()), (-1, len(examples), seeds, 2)).mean(1)
        best[mode] = table[table.mean(1).argmax(0), :, [0, 1]].T
    return best


def report(
    sets: dict[str, list[Example]], methods: Sequence[str], modes: Sequence[str], seeds: int
) -> None:
    results: dict[str, dict[str, dict[str, np.ndarray]]] = {mode: {} for mode in modes}
    for name, examples in sets.items():
        has_next = name in SETS_WITH_COMMON_CLASSES and len(examples) > 1
        for method in methods:
            suited = [mode for mode in modes if mode in METHODS[method].modes]
            if suited := [mode for mode in suited if mode == "same" or has_next]:
                for mode, figures in measure(METHODS[method], examples, suited, seeds).items():
                    results[mode].setdefault(method, {})[name] = figures
    for mode, columns in results.items():
        if columns:
            print_scores(f"Balanced accuracy / segment F1, mode `{mode}`", columns)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=[], help="default: all")
    parser.add_argument("--mode", nargs="+", choices=MODES, default=MODES, help="default: all")
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=METHODS, help="default: all"
    )
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_intermixed_args()

    if options.seeds < 1:
        parser.error(f"--seeds takes 1 or more, got {options.seeds}")
    methods = list(dict.fromkeys(options.methods))
    for name in methods:
        if (library := METHODS[name].library) and find_spec(library) is None:
            parser.error(f"{name} needs {library}; install .[benchmark], or name other --methods")
    try:
        sets = load_sets(options.folder, options.sets)
    except ValueError as error:
        parser.error(str(error))

    print_machine()
    report(sets, methods, options.mode, options.seeds)


if __name__ == "__main__":
    main()
