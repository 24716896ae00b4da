"""Sets of real recordings, the labels drawn from them, and the two measures of a labelling.

A set is a folder of .npz files. Each holds `y` (T,) with -1 where the truth is unknown,
`class_names`, `rate` in Hz, and either `x`, as (T, D) or (T, H, W), or `sound`. A sound's `y` has a
class for each hundredth of a second, so its places are not quite the frames that a reader gives.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from timing import print_table
from torch import nn

from trg_torch.readers import ReadOptions, open_recording
from trg_torch.readers.recording import Layout, Recording
from trg_torch.tasks.pictures import choose_features

LABELS_PER_CLASS = 3
SOUND_PLACES_A_SECOND = 100
# The sets in which a model of one recording can label another.
SETS_WITH_COMMON_CLASSES = ("finch", "office", "phone", "speakers", "watch")


class Opened(NamedTuple):
    """Ready for `Segmenter(features=features).fit(recording, labels)`; `truth` is by frame."""

    recording: Recording
    features: nn.Module | None
    truth: np.ndarray


@dataclass(frozen=True, eq=False)
class Example:
    """One recording of a set. A place is an index into `truth`."""

    name: str
    values: np.ndarray
    is_sound: bool
    rate: float
    truth: np.ndarray
    class_names: list[str]

    def write(self, stem: Path) -> Path:
        """Save it as a user would have it: a .wav or .npy file without labels."""
        path = stem.with_suffix(".wav" if self.is_sound else ".npy")
        if self.is_sound:
            soundfile.write(path, self.values, int(self.rate))
        else:
            np.save(path, self.values)
        return path

    def open(self, layout: Layout | None = None) -> Opened:
        """Read it as train.py would, or as evaluate.py would for a model with this `layout`."""
        with tempfile.TemporaryDirectory() as folder:
            recording = open_recording(
                self.write(Path(folder, "recording")),
                ReadOptions(fill_missing=bool(np.isnan(self.values).any())),
                layout=layout,
            )
            frames = np.array(recording.read(slice(len(recording))))
            gaps = recording.read_with_gaps and np.array(recording.read_with_gaps(slice(None)))
            recording = replace(recording, read=frames.__getitem__)
            recording.read_with_gaps = None if gaps is None else gaps.__getitem__
        features = choose_features(recording, None)[1] if "frame_size" in recording.layout else None
        if not self.is_sound:
            return Opened(recording, features, self.truth)
        places = (recording.seconds * SOUND_PLACES_A_SECOND).astype(np.int64)
        return Opened(recording, features, self.truth[places.clip(max=len(self.truth) - 1)])

    def label_times(self, places: np.ndarray) -> np.ndarray:
        """Seconds for a sound's labels, kept off its very ends, where no frame has its middle."""
        length = len(self.truth) / SOUND_PLACES_A_SECOND
        return np.clip((places + 0.5) / SOUND_PLACES_A_SECOND, 0.02, length - 0.03)

    def frame_labels(self, places: np.ndarray, recording: Recording) -> np.ndarray:
        """The labels at `places` as `Segmenter.fit` takes them: a class or -1 for each frame."""
        frames = nearest(recording.seconds, self.label_times(places)) if self.is_sound else places
        labels = np.full(len(recording), -1)
        labels[frames] = self.truth[places]
        return labels

    def by_place(self, classes: np.ndarray, seconds: np.ndarray | None) -> np.ndarray:
        """The `classes` of frames, which in a sound lie at `seconds`, lined up with `truth`."""
        if self.is_sound:
            middles = (np.arange(len(self.truth)) + 0.5) / SOUND_PLACES_A_SECOND
            return classes[nearest(seconds, middles)]
        if len(classes) != len(self.truth):
            raise ValueError(f"{self.name} has {len(self.truth)} frames, got {len(classes)}")
        return classes


def load_sets(folder: Path | str, names: Sequence[str] = ()) -> dict[str, list[Example]]:
    """The named sets in `folder`, or all of them, each in the order of its file names."""
    files: dict[str, list[Path]] = {}
    for path in sorted(Path(folder).glob("*/*.npz")):
        files.setdefault(path.parent.name, []).append(path)
    if not files:
        raise ValueError(f"{folder} has no SET/RECORDING.npz; give the folder that holds the sets")
    for name in names:
        if name not in files:
            raise ValueError(f"{folder} has no set {name!r}; choose from {', '.join(files)}")
    return {name: [_load(path) for path in files[name]] for name in names or files}


def _load(path: Path) -> Example:
    with np.load(path) as arrays:
        is_sound = "sound" in arrays
        return Example(
            path.stem,
            arrays["sound" if is_sound else "x"],
            is_sound,
            float(arrays["rate"]),
            arrays["y"].astype(np.int64),
            arrays["class_names"].tolist(),
        )


def draw_labels(truth: np.ndarray, seed: int, per_class: int = LABELS_PER_CLASS) -> np.ndarray:
    """Rising places, `per_class` of each class, drawn evenly from those that have the class."""
    generator, places = np.random.default_rng(seed), []
    for label in np.flatnonzero(np.bincount(truth[truth >= 0])):
        places.extend(generator.choice(np.flatnonzero(truth == label), per_class, replace=False))
    return np.sort(places)


def balanced_accuracy(predicted: np.ndarray, truth: np.ndarray) -> float:
    """The mean, over the true classes, of the share of a class's places that were found."""
    known = truth >= 0
    sizes = np.bincount(truth[known])
    right = np.bincount(truth[known], weights=(predicted == truth)[known])
    return float(np.mean(right[sizes > 0] / sizes[sizes > 0]))


def frame_f1(predicted: np.ndarray, truth: np.ndarray) -> float:
    """The mean, over the true classes, of the F1 of their places. False alarms count."""
    predicted, truth = predicted[truth >= 0], truth[truth >= 0]
    sizes, hits = np.bincount(truth), np.bincount(truth, weights=predicted == truth)
    claimed = np.bincount(predicted + 1, minlength=len(sizes) + 1)[1 : len(sizes) + 1]
    return float(np.mean(2 * hits[sizes > 0] / (sizes + claimed)[sizes > 0]))


def segment_f1(predicted: np.ndarray, truth: np.ndarray) -> float:
    """F1 of segments, once the places without a truth are cut out.

    A predicted segment matches a true one of its class if they share over half of their union.
    """
    predicted, truth = predicted[truth >= 0], truth[truth >= 0]
    guessed, true = _segment_numbers(predicted), _segment_numbers(truth)
    # Two segments meet in one stretch at most, and the sum of their numbers is constant just there.
    _, firsts, shared = np.unique(guessed + true, return_index=True, return_counts=True)
    union = np.bincount(guessed)[guessed[firsts]] + np.bincount(true)[true[firsts]] - shared
    matches = np.count_nonzero((predicted == truth)[firsts] & (2 * shared > union))
    return float(2 * matches / (guessed[-1] + 1 + true[-1] + 1))


def both_f1(predicted: np.ndarray, truth: np.ndarray) -> list[float]:
    return [frame_f1(predicted, truth), segment_f1(predicted, truth)]


def _segment_numbers(classes: np.ndarray) -> np.ndarray:
    return np.cumsum(np.diff(classes, prepend=classes[0]) != 0)


def nearest(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of the value in `rising` nearest to each one `wanted`; the earlier of two."""
    return np.digitize(wanted, rising[:-1] + np.diff(rising) / 2, right=True)


def shown(pair: np.ndarray) -> str:
    return f"{pair[0]:.3f} / {pair[1]:.2f}"


def print_scores(title: str, columns: dict[str, dict[str, np.ndarray]]) -> None:
    """From each column's pairs of figures (draws, 2) by set. The mean comes with its spread."""
    names = dict.fromkeys(name for by_set in columns.values() for name in by_set)
    rows = [
        [
            name,
            *(shown(by_set[name].mean(0)) if name in by_set else "" for by_set in columns.values()),
        ]
        for name in names
    ]
    by_draw = [np.mean(list(by_set.values()), 0) for by_set in columns.values()]
    spreads = [shown(draws.std(0, ddof=1)) if len(draws) > 1 else "" for draws in by_draw]
    rows += [["**mean**", *(shown(draws.mean(0)) for draws in by_draw)], ["± over draws", *spreads]]
    print_table(title, ["Set", *columns], rows)
