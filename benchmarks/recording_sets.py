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
from torch import nn

from trg_torch.readers import open_recording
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
            recording = open_recording(self.write(Path(folder, "recording")), layout=layout)
            frames = np.array(recording.read(slice(len(recording))))
            recording = replace(recording, read=frames.__getitem__)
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
    for own in np.flatnonzero(np.bincount(truth[truth >= 0])):
        places.extend(generator.choice(np.flatnonzero(truth == own), per_class, replace=False))
    return np.sort(places)


def balanced_accuracy(found: np.ndarray, truth: np.ndarray) -> float:
    """The mean, over the true classes, of the share of a class's places that were found."""
    known = truth >= 0
    sizes = np.bincount(truth[known])
    right = np.bincount(truth[known], weights=(found == truth)[known])
    return float(np.mean(right[sizes > 0] / sizes[sizes > 0]))


def segment_f1(found: np.ndarray, truth: np.ndarray) -> float:
    """F1 of segments, once the places without a truth are cut out.

    A found segment matches a true one of its class if they share over half of their union.
    """
    found, truth = found[truth >= 0], truth[truth >= 0]
    own, true = _segment_numbers(found), _segment_numbers(truth)
    # Two segments meet in one stretch at most, and the sum of their numbers is constant just there.
    _, firsts, shared = np.unique(own + true, return_index=True, return_counts=True)
    union = np.bincount(own)[own[firsts]] + np.bincount(true)[true[firsts]] - shared
    matches = np.count_nonzero((found == truth)[firsts] & (2 * shared > union))
    return float(2 * matches / (own[-1] + 1 + true[-1] + 1))


def _segment_numbers(classes: np.ndarray) -> np.ndarray:
    return np.cumsum(np.diff(classes, prepend=classes[0]) != 0)


def nearest(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of the value in `rising` nearest to each one `wanted`; the earlier of two."""
    return np.digitize(wanted, rising[:-1] + np.diff(rising) / 2, right=True)
