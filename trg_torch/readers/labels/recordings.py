"""Tell which recording a label belongs to."""

import operator
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

from trg_torch.readers.intervals import Interval, LabelSet, as_typed
from trg_torch.readers.names import fold, listed, quoted
from trg_torch.readers.suffixes import VIDEO_SUFFIXES

_SUFFIX = re.compile(r"\.([a-z]\w{0,7}|3g\w)$")


def short_names(paths: Sequence[Path]) -> list[str]:
    """The files' names, with as many folders as it takes to tell them apart."""
    steps = [Path(os.path.abspath(path)).parts for path in paths]
    for depth in range(1, max(map(len, steps)) + 1):
        names = [Path(*parts[-depth:]).as_posix() for parts in steps]
        if len({tuple(path_steps(name)) for name in names}) == len(names):
            break
    return names


def path_steps(name: str) -> list[str]:
    """The folders and the name in a path or an address, as written on any system."""
    name = as_typed(name)
    if "://" in name or "?d=" in name:
        name = unquote(name.rpartition("?d=")[2].partition("?")[0])
    steps = [fold(step).replace(" ", "_") for step in re.split(r"[\\/]", name)]
    return [step for step in steps if step not in ("", ".", "..")] or [""]


def spellings(name: str) -> list[str]:
    """A file's name, and the same without what Label Studio puts before an upload's."""
    return [name, re.sub(r"^[0-9a-f]{8}-", "", name)]


def stem(name: str) -> str:
    return _SUFFIX.sub("", name)


def share_out(label_set: LabelSet, paths: list[Path]) -> dict[int, list[Interval]]:
    """The intervals of each recording, by its index. Those of other recordings are left out."""
    names = list(dict.fromkeys(interval.recording for interval in label_set.intervals))
    owners = _owners(label_set, [name for name in names if name], paths)
    owners |= _tracks_of([name for name in names if name and name not in owners], paths, owners)
    if label_set.exported and len(names) == 1 and not owners and names != [""]:
        # Tools keep the name that the recording had then, or that of the video it came from.
        name = re.split(r"[\\/]", names[0])[-1]
        beside = [path.parent / name for path in paths if name and len(name) < 200]
        if not any(os.path.isfile(other) and other.suffix == paths[0].suffix for other in beside):
            owners[names[0]] = owner = _by_label_file_name(label_set, paths)
            label_set.notes.append(
                f"was made for {quoted(name)} and is used for {paths[owner].name}."
            )
    if "" in names and len(names) > 1 and (len(names) > 2 or len(paths) > 1 or not owners):
        blank = next(interval for interval in label_set.intervals if not interval.recording)
        raise label_set.error(blank, "the label names no recording. Fill in its file.")
    if "" in names:
        owners[""] = _by_label_file_name(label_set, paths)
    others = listed(name for name in names if name not in owners)
    label_set.leave_out(f"of other recordings ({others})", lambda i: i.recording not in owners)
    shares = defaultdict(list)
    for interval in label_set.intervals:
        shares[owners[interval.recording]].append(interval)
    return shares


def _worded(name: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", fold(re.sub("(DLC|DeepCut)_", " ", name)))) + " "


def _tracks_of(names: list[str], paths: list[Path], owners: dict[str, int]) -> dict[str, int]:
    """Trackers name their files after the video, as clip1DLC_resnet50.csv for clip1.mp4."""
    videos = {
        _worded(stem(path_steps(n)[-1])): n for n in names if Path(fold(n)).suffix in VIDEO_SUFFIXES
    }
    claims = defaultdict(list)
    for i, path in enumerate(paths):
        within = [video for video in videos if video in _worded(path.stem)]
        if within and i not in owners.values() and path.suffix.lower() not in VIDEO_SUFFIXES:
            claims[videos[max(within, key=len)]].append(i)
    return {name: tracks[0] for name, tracks in claims.items() if len(tracks) == 1}


def _likeness(steps: list[str], recording_steps: list[str]) -> tuple[int, int] | None:
    """How many folders agree, and whether the suffix does; None for another name."""
    names = spellings(steps[-1])
    if not ({*names, *map(stem, names)} & {recording_steps[-1], stem(recording_steps[-1])}):
        return None
    folders = sum(takewhile(bool, map(operator.eq, steps[-2::-1], recording_steps[-2::-1])))
    return folders, recording_steps[-1] in names or stem(steps[-1]) == steps[-1]


def _owners(label_set: LabelSet, names: list[str], paths: list[Path]) -> dict[str, int]:
    recording_steps = [path_steps(os.path.abspath(path)) for path in paths]
    by_stem = defaultdict(list)
    for i, steps in enumerate(recording_steps):
        for key in {steps[-1], stem(steps[-1])}:
            by_stem[key].append(i)
    claims: dict[int, dict[str, tuple[int, int]]] = defaultdict(dict)
    for name in names:
        steps = path_steps(name)
        keys = {key for spelling in spellings(steps[-1]) for key in (spelling, stem(spelling))}
        near = {i for key in keys for i in by_stem.get(key, [])}
        ranks = {i: rank for i in near if (rank := _likeness(steps, recording_steps[i]))}
        best = [i for i in sorted(ranks) if ranks[i] == max(ranks.values())]
        if len(best) > 1:
            raise ValueError(
                f"{label_set.path}: {quoted(name)} could be any of "
                f"{listed(short_names([paths[i] for i in best]))}. Write it like one of those."
            )
        if best:
            claims[best[0]][name] = ranks[best[0]]
    owners: dict[str, int] = {}
    for i, ranks_of in claims.items():
        # Of day1/a.wav and day2/a.wav, at most one is this recording.
        sure = [n for n, rank in ranks_of.items() if rank == (len(path_steps(n)) - 1, True)]
        likeliest = sure or [n for n, rank in ranks_of.items() if rank == max(ranks_of.values())]
        if not sure and len({tuple(path_steps(name)) for name in likeliest}) > 1:
            raise ValueError(
                f"{label_set.path}: {listed(likeliest)} could each be {paths[i]}. "
                "Keep the rows of one."
            )
        owners |= dict.fromkeys(likeliest, i)
    return owners


def _by_label_file_name(label_set: LabelSet, paths: list[Path]) -> int:
    """The recording that the label file is named after, or lies beside."""
    if len(paths) == 1:
        return 0

    def rank(path: Path) -> tuple[int, int, bool]:
        steps = [*Path(os.path.abspath(path)).parent.parts, path.stem]
        tails = (_worded(" ".join(steps[i:])) for i in range(len(steps)))
        named = next((len(tail) for tail in tails if tail in _worded(label_set.path.stem)), 0)
        beside = path.parent.resolve() == label_set.path.parent.resolve()
        return named, _worded(path.name) in _worded(label_set.path.stem), beside

    ranks = [rank(path) for path in paths]
    if ranks.count(best := max(ranks)) > 1:
        raise ValueError(
            f"{label_set.path} does not say which of the {len(paths)} recordings it labels. Add a "
            "column file, or name it after one, as in "
            f"{paths[0].stem}_labels{label_set.path.suffix}."
        )
    return ranks.index(best)
