"""`LinearDynamics` against nn.GRU and dilated convolutions, in the same processor time.

python benchmarks/layer.py recordings FOLDER ... [--tune] [--seconds S]
python benchmarks/layer.py mnist [FOLDER] [--tune] [--seconds S]

--tune scores each network's four settings on validation data. Without it, the first setting of
each, which is the one that won there (by the sum of both F1), is scored on the test data.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import torch
from network_tasks import Frames, Pixels
from networks import CONVOLUTIONS, GRU, LAYER, Setting
from recording_sets import load_sets, shown
from timing import print_machine, print_table

# Width, depth, learning rate, batch and, for recordings, the steps of a crop.
SETTINGS: dict[str, dict[str, list[tuple]]] = {
    "recordings": {
        LAYER: [
            (32, 3, 0.01, 8, 256),
            (48, 2, 0.01, 8, 256),
            (64, 2, 0.02, 16, 128),
            (32, 2, 0.02, 8, 512),
        ],
        CONVOLUTIONS: [
            (32, 8, 0.02, 8, 512),
            (32, 7, 0.01, 8, 256),
            (48, 6, 0.01, 8, 256),
            (64, 5, 0.02, 16, 128),
        ],
        GRU: [
            (64, 1, 0.01, 32, 64),
            (128, 1, 0.01, 32, 32),
            (64, 2, 0.02, 32, 32),
            (64, 1, 0.02, 16, 128),
        ],
    },
    "mnist": {
        LAYER: [(32, 3, 0.01, 16), (32, 4, 0.02, 8), (48, 3, 0.01, 8), (24, 4, 0.02, 16)],
        CONVOLUTIONS: [(24, 8, 0.02, 16), (32, 8, 0.01, 16), (32, 8, 0.02, 8), (48, 7, 0.01, 8)],
        GRU: [(64, 1, 0.01, 32), (128, 1, 0.005, 16), (32, 1, 0.02, 64), (64, 1, 0.02, 16)],
    },
}
# For tuning, and for the test.
SECONDS = {"recordings": (5.0, 5.0), "mnist": (40.0, 150.0)}

Entry = tuple[str, Setting]


def compare(
    task: Frames | Pixels, entries: Sequence[Entry], seconds: float, tune: bool
) -> list[list[float]]:
    """Each entry's figures. They take turns at each task, so a slow spell hits them all."""
    results = []
    for kind, setting in entries:
        torch.manual_seed(0)
        results.append(task.trial(kind, setting, seconds, validation=tune))
    return results


def on_recordings(folders: list[str], entries: list[Entry], seconds: float, tune: bool) -> None:
    """Tuning takes the first recording of each set, and the test all."""
    by_folder: dict[str, list[np.ndarray]] = {}
    heading = ["Set", *(f"{kind} {tuple(setting)}" if tune else kind for kind, setting in entries)]
    print_table("Frame F1 / segment F1", heading, [])
    for folder in folders:
        for name, examples in load_sets(folder).items():
            chosen = examples[:1] if tune else examples
            figures = np.mean([compare(Frames.of(e), entries, seconds, tune) for e in chosen], 0)
            by_folder.setdefault(folder, []).append(figures)
            print_row(name, *map(shown, figures))
    every_set = np.concatenate(list(by_folder.values()))
    for name, sets in [*by_folder.items(), ("all sets", every_set)]:
        print_row(f"**mean of {name}**", *map(shown, np.mean(sets, 0)))
    leads = every_set[:, :1] - every_set
    errors = leads.std(0, ddof=1) / np.sqrt(len(leads))
    print_row("Lead of the first", *map(shown, leads.mean(0)))
    print_row("Its standard error over sets", *map(shown, errors))
    print_row("Steps of training", *(f"{steps:.0f}" for steps in every_set.mean(0)[:, 2]))


def on_mnist(folders: list[str], entries: list[Entry], seconds: float, tune: bool) -> None:
    task = Pixels(folders[0] if folders else None)
    print_table("MNIST, a pixel at a time", ["Network", "Setting", "Accuracy", "Steps"], [])
    for entry in entries:
        ((accuracy, steps),) = compare(task, [entry], seconds, tune)
        print_row(entry[0], str(tuple(entry[1])[:4]), f"{accuracy:.3f}", str(steps))


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=SETTINGS)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--seconds", type=float, help="of training, for each network and task")
    flags = parser.parse_args()
    if flags.task == "recordings" and not flags.folders:
        parser.error("recordings needs the folders that hold the sets")
    torch.set_num_threads(1)
    print_machine()
    entries = [
        (kind, Setting(*setting))
        for kind, settings in SETTINGS[flags.task].items()
        for setting in settings[: None if flags.tune else 1]
    ]
    # What only a first call costs, such as compiling, is no part of anyone's time.
    compare(
        Frames(torch.randn(600, 2), 1, np.arange(600) % 2),
        [(kind, Setting(8, 2, 0.01, 2, 16)) for kind in SETTINGS["mnist"]],
        0.1,
        True,
    )
    run = on_recordings if flags.task == "recordings" else on_mnist
    run(flags.folders, entries, flags.seconds or SECONDS[flags.task][not flags.tune], flags.tune)


if __name__ == "__main__":
    main()
