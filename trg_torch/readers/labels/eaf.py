"""ELAN's annotation files. pympi gives subdivisions their parent's whole span."""

from collections import defaultdict
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from trg_torch.readers.intervals import Interval, LabelClock, LabelSet
from trg_torch.readers.text.clock import to_seconds


def is_xml(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith((b"<?xml", b"<!", b"<ANNOTATION_DOCUMENT"))


def read_eaf(path: Path, recordings: list[Path]) -> LabelSet:
    root = _parse(path)
    if root.tag != "ANNOTATION_DOCUMENT":
        raise ValueError(
            f"{path} is XML of <{root.tag[:40]}>, not ELAN's. Export the labels as CSV."
        )
    spans, clock = _spans(root), LabelClock(unit=1e-3, offset=_origin(root, recordings) / 1000)
    label_set = LabelSet(path, exported=True, counter="annotation")
    annotations = [(t, a) for t in root.findall("TIER") for a in t.findall("ANNOTATION/*")]
    for number, (tier, annotation) in enumerate(annotations, 1):
        start, end = map(str, spans.get(annotation.get("ANNOTATION_ID"), ("", "")))
        label, name = annotation.findtext("ANNOTATION_VALUE") or "", tier.get("TIER_ID", "")
        label_set.intervals.append(Interval(number, label, start, end, tier=name, clock=clock))
    return label_set


def _parse(path: Path) -> Element:
    def refuse(*_: object) -> None:
        raise expat.ExpatError("a DOCTYPE, whose entities could expand without bound")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(path.read_bytes().lstrip(b" \t\r\n"), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise ValueError(f"{path} is not ELAN's XML ({error}). Save it from ELAN again.") from None
    return builder.close()


def _spans(root: Element) -> dict[str | None, tuple[float, float]]:
    """Each annotation's start and end in milliseconds."""
    slots = {
        slot.get("TIME_SLOT_ID"): to_seconds(value)
        for slot in root.iter("TIME_SLOT")
        if (value := slot.get("TIME_VALUE"))
    }
    spans = {}
    for annotation in root.iter("ALIGNABLE_ANNOTATION"):
        start, end = (slots.get(annotation.get(f"TIME_SLOT_REF{i}")) for i in (1, 2))
        if start is not None and end is not None:
            spans[annotation.get("ANNOTATION_ID")] = start, end
    children: dict[str | None, dict[Element, list[str | None]]] = defaultdict(dict)
    for tier in root.findall("TIER"):
        for annotation in tier.findall("ANNOTATION/REF_ANNOTATION"):
            siblings = children[annotation.get("ANNOTATION_REF")].setdefault(tier, [])
            siblings.append(annotation.get("ANNOTATION_ID"))
    # Annotations that refer to one parent share its time evenly, as ELAN shows them.
    timed = list(spans)
    while timed:
        start, end = spans[parent := timed.pop()]
        for siblings in children.pop(parent, {}).values():
            share = (end - start) / len(siblings)
            for i, child in enumerate(siblings):
                spans[child] = start + i * share, start + (i + 1) * share
            timed += siblings
    return spans


def _origin(root: Element, recordings: list[Path]) -> float:
    """Where in our recording, or else in the first linked file, the annotations' clock starts."""
    linked = root.findall("HEADER/MEDIA_DESCRIPTOR")
    names = {path.name for path in recordings}
    ours = [m for m in linked if unquote(m.get("MEDIA_URL", "")).rpartition("/")[2] in names]
    return to_seconds((ours or linked)[0].get("TIME_ORIGIN") or "0") if linked else 0.0
