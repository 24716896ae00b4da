"""Place labels that name images, or the stacks in a folder of images."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from trg_torch.readers.intervals import Interval, LabelSet
from trg_torch.readers.labels.recordings import path_steps, spellings, stem
from trg_torch.readers.names import quoted
from trg_torch.readers.recording import Recording

_LATER_PAGE = re.compile(r"#(?!1$)\d+$")


def stacks_named(label_set: LabelSet, recording: Recording) -> list[tuple[Path, int]]:
    """A folder's files as parts, if the labels give positions within its stacks."""
    if recording.kind != "images" or len(recording.parts) > 1:
        return []
    assert recording.times is not None
    firsts = [(name, i) for i, name in enumerate(recording.times) if not _LATER_PAGE.search(name)]
    stacks = {path_steps(name[:-2])[-1] for name, _ in firsts if name.endswith("#1")}
    files = {i.recording for i in label_set.intervals if i.clock.counts != "files"}
    if stacks.isdisjoint(path_steps(file)[-1] for file in files):
        return []
    return [(Path(name.removesuffix("#1")), i) for name, i in firsts]


class ImageNames:
    """The frames of each image, by its name."""

    def __init__(self, recording: Recording, folders: list[Path], borders: list[int]) -> None:
        assert recording.times is not None
        self._folders = [path_steps(str(folder.resolve()))[-1] for folder in folders]
        self._whole = {name: borders[i : i + 2] for i, name in enumerate(self._folders)}
        self._frames: dict[tuple[int, str], dict[int, list[int]]] = defaultdict(dict)
        parts = np.searchsorted(borders, np.arange(len(recording)), "right") - 1
        for position, (name, part) in enumerate(zip(recording.times, parts.tolist(), strict=True)):
            folded = path_steps(name)[-1]
            file = re.sub(r"#\d+$", "", folded)  # a page of a stack
            for key in ((0, name), (1, folded), (1, file), (2, stem(file))):
                span = self._frames[key].setdefault(part, [position, position + 1])
                if span[1] == position and file != folded:
                    span[1] += 1

    def find(self, label_set: LabelSet, interval: Interval) -> list[int]:
        *folders, name = path_steps(interval.start)
        keys = [(0, re.split(r"[\\/]", interval.start)[-1])]
        keys += [(way, spelling) for way in (1, 2) for spelling in spellings(name)]
        spans = next((self._frames[key] for key in keys if key in self._frames), {})
        if len(spans) > 1:
            spans = {i: span for i, span in spans.items() if [self._folders[i]] == folders[-1:]}
            if len(spans) != 1:
                raise label_set.error(
                    interval, f"several folders have {quoted(name)}. Write folder/image."
                )
        if not spans and name not in self._whole:
            raise label_set.error(
                interval, f"the folder has no image {quoted(interval.start)}. Correct the name."
            )
        return next(iter(spans.values())) if spans else self._whole[name]


def are_images(names: list[str], recording: Recording | None) -> bool:
    if recording is None or recording.kind != "images" or len(recording.parts) > 1:
        return False
    assert recording.times is not None
    # Beside the name of the folder or of a stack, a position says where in it.
    name = path_steps(next(iter(names), ""))[-1]
    wholes = [path.resolve().name for path, _ in recording.parts]
    wholes += [image[:-2] for image in recording.times if image.endswith("#1")]
    return name not in {path_steps(whole)[-1] for whole in wholes}
