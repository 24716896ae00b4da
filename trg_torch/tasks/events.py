"""Whether a run's labels mark events, and telling the user what follows from that."""

from __future__ import annotations

from trg_torch.readers.classes import class_key
from trg_torch.readers.names import counted, listed, quoted
from trg_torch.readers.recording import Recording
from trg_torch.timeline.segmenter import Segmenter

BACKGROUND = "background"


def marks_events(recording: Recording) -> bool:
    """Whether the first labels have a single class, and no later ones bring a second kind."""
    first = next((source for source in recording.sources if len(source.spans)), None)
    kinds = set(map(class_key, recording.class_names)) - {BACKGROUND}
    return (
        first is not None
        and not first.answers
        and len(kinds) == 1
        and first.classes == kinds
        and bool((recording.labels < 0).any())
    )


def add_background(recording: Recording, name: object) -> str:
    """Make it one of the recording's classes, and return it as that class is spelt."""
    key, names = class_key(str(name)), recording.class_names
    if not key:
        raise ValueError("--background needs a name, such as silence.")
    if key not in map(class_key, names):
        names.append(str(name))
        recording.layout["class_names"] = list(names)
    return next(known for known in names if class_key(known) == key)


def notes_on_gaps(recording: Recording) -> list[str]:
    """For a run without a background: tools' users leave blank what has no class."""
    labels, names = recording.labels.numpy(), []
    for name, spans, _, exported, *_ in recording.sources:
        if exported and len(spans) and (labels[: spans.max()] < 0).mean() > 0.02:
            names.append(name)
    if not names:
        return []
    return [
        f"The gaps in {listed(names, 3, quotes=False)} will get one of the labelled classes. If "
        "they hold none of them, as silence does, add --background NAME."
    ]


def notes_on_events(segmenter: Segmenter, recording: Recording) -> list[str]:
    if segmenter.background is None:
        return []
    marking, name = segmenter.marking, quoted(segmenter.conventions.background)
    rate = recording.rate

    def length(frames: int) -> str:
        return f"{frames / rate:,.6g} s" if rate else counted(frames, "frame")

    if not (checked := int(marking.checked.sum())):
        return [f"No gap is taken as {name}. --checked-until says how far you have looked."]
    rest = ", and the rest is searched" * (checked < len(recording))
    notes = [
        f"The labels are read as events: the gaps in the {length(checked)} that you have looked "
        f"through are {name}{rest}. --checked-until says how far that is."
    ]
    if len(marking.instants):
        before, after = marking.extent
        basis = "" if segmenter.conventions.event_length else " --event-length sets that."
        notes.append(
            f"Each of the {counted(len(marking.instants), 'instant')} stands for "
            f"{length(before + 1 + after)}, of which {length(before)} lie before it.{basis}"
        )
    return notes
