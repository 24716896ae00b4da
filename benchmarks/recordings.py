"""Balanced accuracy and segment F1 on real recordings, from three labelled frames a class.

Figures are means over a set's recordings and the draws of labels, which all methods share.

  same  labels the rest of the recording
  next  labels the set's next recording
  live  does so from the past alone

  trg         train.py and evaluate.py, with no flags
  frames      the same with --window none
  nearest     the nearest label in time (same)
  forest      a random forest on window statistics, then Viterbi (same, next)
  minirocket  MiniRocket and a ridge classifier, then Viterbi (same, next)

The last two are flattered: each set gets the window that is most accurate on its truth. They see
sound and pictures through our frame features. recording_sets.py describes the folder.

python benchmarks/recordings.py FOLDER [SET ...] [--mode next] [--methods trg forest] [--seeds 3]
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
    segment_f1,
)
from timing import print_machine, print_table

from trg_torch.commands import evaluate, train

MODES = ("same", "next", "live")

# A method takes the labelled recording, the one to label, the draws of places and the mode. For
# each draw, and each window if it tries several, it yields the window and a class for each place.
Attempts = Iterator[tuple[int | None, np.ndarray]]
Draws = Sequence[np.ndarray]


class Method(NamedTuple):
    attempts: Callable[[Example, Example, Draws, str], Attempts]
    modes: Sequence[str] = MODES
    library: str | None = None


class Result(NamedTuple):
    accuracy: float
    f1: float
    window: int | None = None

    def __str__(self) -> str:
        return f"{self.accuracy:.3f} / {self.f1:.2f}"


def by_commands(
    flags: Sequence[str], source: Example, target: Example, draws: Draws, mode: str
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
            data, predictions = source.write(folder / "source"), run / "predictions.csv"
            quietly(train.main, "--data", data, "--label-file", labels, "--output", run, *flags)
            if mode != "same":
                data, predictions = target.write(folder / "target"), folder / "target.csv"
                given = ["--checkpoint", run / "model.ckpt", "--data", data]
                given += ["--online"] if mode == "live" else []
                quietly(evaluate.main, *given, "--predictions", predictions)
            table = pandas.read_csv(predictions, dtype={"class": str}, keep_default_na=False)
        classes = np.array([int(name[1:]) if name else -1 for name in table["class"]])
        seconds = table["seconds"].to_numpy() if target.is_sound else None
        yield None, target.by_place(classes, seconds)


def quietly(command: Callable[[Sequence[str]], None], *arguments: object) -> None:
    """Run a command in this process, and show what it printed only if it fails."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            command([str(argument) for argument in arguments])
    except SystemExit as stop:
        if stop.code:
            raise SystemExit(f"{printed.getvalue()}{command.__module__}: {stop.code}") from None


def by_nearest_label(source: Example, target: Example, draws: Draws, mode: str) -> Attempts:
    for places in draws:
        labels = np.full(len(source.truth), -1)
        labels[places] = source.truth[places]
        yield None, peers.nearest_in_time(labels)


def by_windows(
    kind: type[peers.WindowClassifier], source: Example, target: Example, draws: Draws, mode: str
) -> Attempts:
    own = source.open()
    other = own if mode == "same" else target.open(own.recording.layout)
    frames = vectors(own)
    other_frames = None if other is own else vectors(other._replace(features=own.features))
    for window in kind.windows:
        classifier = kind(window, frames, other_frames)
        for places in draws:
            classes = classifier.label(source.frame_labels(places, own.recording))
            yield window, target.by_place(classes, other.recording.seconds)


def vectors(opened: Opened) -> np.ndarray:
    frames = torch.cat(list(opened.recording.chunks(4096)))
    return (frames if opened.features is None else opened.features(frames)).numpy()


METHODS = {
    "trg": Method(partial(by_commands, [])),
    "frames": Method(partial(by_commands, ["--window", "none"])),
    "nearest": Method(by_nearest_label, ["same"]),
    "forest": Method(partial(by_windows, peers.Forest), ["same", "next"], "sklearn"),
    "minirocket": Method(partial(by_windows, peers.MiniRocket), ["same", "next"], "aeon"),
}


def measure(method: Method, examples: Sequence[Example], mode: str, seeds: int) -> Result:
    """A set's mean figures, at the most accurate of the windows that the method tries."""
    figures: dict[int | None, list[tuple[float, float]]] = {}
    targets = examples if mode == "same" else [*examples[1:], examples[0]]
    for source, target in zip(examples, targets, strict=True):
        draws = [draw_labels(source.truth, seed) for seed in range(seeds)]
        for window, found in method.attempts(source, target, draws, mode):
            pair = balanced_accuracy(found, target.truth), segment_f1(found, target.truth)
            figures.setdefault(window, []).append(pair)
    results = [Result(*np.mean(pairs, 0), window) for window, pairs in figures.items()]
    return max(results, key=lambda result: result.accuracy)


def report(sets: dict[str, list[Example]], methods: Sequence[str], mode: str, seeds: int) -> None:
    results: dict[str, list[Result]] = {method: [] for method in methods}

    def rows() -> Iterator[list[object]]:
        for name, examples in sets.items():
            for method, own in results.items():
                own.append(measure(METHODS[method], examples, mode, seeds))
            yield [name, *(own[-1] for own in results.values())]
        means = [Result(*np.mean([one[:2] for one in own], 0)) for own in results.values()]
        yield ["**mean**", *means]

    title = f"Balanced accuracy / segment F1, mode `{mode}`, {seeds} seed{'s' * (seeds > 1)}"
    print_table(title, ["Set", *methods], rows())
    windows = [[method, *(one.window for one in own)] for method, own in results.items()]
    if windows := [row for row in windows if row[1] is not None]:
        print_table("Windows chosen on the truth, in frames", ["Method", *sets], windows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("sets", nargs="*", default=[], help="default: all that suit the mode")
    parser.add_argument("--mode", choices=MODES, default="same")
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="default: all of the mode")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_intermixed_args()
    mode = options.mode

    if options.seeds < 1:
        parser.error(f"--seeds takes 1 or more, got {options.seeds}")
    suited = [name for name, method in METHODS.items() if mode in method.modes]
    methods = list(dict.fromkeys(options.methods or suited))
    for name in methods:
        if name not in suited:
            parser.error(f"{name} has no mode {mode}; choose from {', '.join(suited)}")
        if (library := METHODS[name].library) and find_spec(library) is None:
            parser.error(f"{name} needs {library}; install .[benchmark], or name other --methods")
    try:
        sets = load_sets(options.folder, options.sets)
    except ValueError as error:
        parser.error(str(error))
    if mode != "same":
        sets = {
            name: examples
            for name, examples in sets.items()
            if name in SETS_WITH_COMMON_CLASSES and len(examples) > 1
        }
        if not sets or sets.keys() < set(options.sets):
            known = ", ".join(SETS_WITH_COMMON_CLASSES)
            parser.error(f"mode {mode} needs recordings with common classes; choose from {known}")

    print_machine()
    report(sets, methods, mode, options.seeds)


if __name__ == "__main__":
    main()
