"""Choose the tiers to read, and tell when they are the classes themselves."""

from collections import defaultdict

import numpy as np

from trg_torch.readers.classes import class_key
from trg_torch.readers.intervals import LabelSet
from trg_torch.readers.labels.annotations import INSTANTS
from trg_torch.readers.names import fold, listed, matching, quoted
from trg_torch.readers.options import ReadOptions

_AS_CLASSES = "tier"


def pick_tiers(
    label_set: LabelSet, options: ReadOptions, *, elsewhere: bool, embedded: bool
) -> None:
    """Keep the tiers that --label-column names. It may name a column of the data, `elsewhere`."""
    tiers, asked = tiers_of(label_set), options.label_column
    label_set.columns[:0] = tiers
    named = [] if asked is None or label_set.picked else matching(tiers, str(asked))
    as_classes = bool(tiers) and not named and fold(str(asked)) == _AS_CLASSES
    label_set.picked |= bool(named) or as_classes
    as_classes |= INSTANTS not in tiers and _carry_no_class(label_set)
    if named:
        _keep(label_set, named)
    elif asked is not None and len(tiers) > 1 and not (label_set.picked or elsewhere):
        raise ValueError(
            f"{label_set.path} has no tier, subject or column {quoted(asked)} (--label-column), "
            f"only {listed(label_set.columns, 30)}."
        )
    elif INSTANTS in tiers and (embedded or len(tiers) > 1):  # lights off, recording starts...
        _keep(label_set, [tier for tier in tiers if tier != INSTANTS])
    if as_classes or _carry_no_class(label_set):
        label_set.intervals = [i._replace(label=i.tier, tier="") for i in label_set.intervals]
    elif len(named) > 1:  # what was asked for together is read together
        label_set.intervals = [i._replace(tier="") for i in label_set.intervals]


def of_one_kind(label_set: LabelSet, spans: np.ndarray) -> np.ndarray:
    """Leave out tiers that describe the same stretch as an earlier one; the others' `spans`."""
    labels = _labels_by_tier(label_set)
    if len(labels) < 2:
        return spans
    keys = {tier: set(map(class_key, set(texts))) for tier, texts in labels.items()}
    tier_of = np.array([interval.tier for interval in label_set.intervals], object)
    kept, taken = [], np.zeros(spans.max(), bool)
    # A tier of one class, such as the sentence above its words, teaches the least.
    for tier in sorted(keys, key=lambda tier: len(keys[tier]) < 2):
        covered = np.zeros_like(taken)
        for first, stop in spans[tier_of == tier].tolist():
            covered[first:stop] = True
        if (covered & taken).sum() <= min(covered.sum(), taken.sum()) / 2:
            kept.append(tier)
            taken |= covered
    beside = ({t: keys[t] for t in kept if t in tiers} for tiers in _tiers_by_recording(label_set))
    if not label_set.subjects and not all(map(_alike, beside)):
        kinds = (f"{quoted(tier)} ({listed(dict.fromkeys(labels[tier]), 3)})" for tier in labels)
        raise ValueError(
            f"{label_set.path} has tiers of different kinds: {listed(kinds, 30, quotes=False)}. "
            "Name one with --label-column, or several with commas; --label-column "
            f"{_AS_CLASSES} makes the tiers the classes."
        )
    label_set.notes.append(f"read {listed(kept)}; --label-column picks another tier.")
    _keep(label_set, kept)
    return spans[np.isin(tier_of, kept)]


def tiers_of(label_set: LabelSet) -> list[str]:
    return [tier for tier in _labels_by_tier(label_set) if tier]


def _labels_by_tier(label_set: LabelSet) -> dict[str, list[str]]:
    labels = defaultdict(list)
    for interval in label_set.intervals:
        labels[interval.tier].append(interval.label.strip())
    return labels


def _tiers_by_recording(label_set: LabelSet) -> list[set[str]]:
    tiers = defaultdict(set)
    for interval in label_set.intervals:
        tiers[interval.recording].add(interval.tier)
    return list(tiers.values())


def _keep(label_set: LabelSet, tiers: list[str]) -> None:
    others = listed(tier for tier in _labels_by_tier(label_set) if tier not in tiers)
    reason = f"of other tiers (not {others}, unless --label-column names one)"
    label_set.leave_out(reason, lambda interval: interval.tier not in tiers)


def _carry_no_class(label_set: LabelSet) -> bool:
    """Whether the marks are empty, or in several tiers all the same, only numbered, or speech."""
    labels = _labels_by_tier(label_set)
    every = [label for texts in labels.values() for label in texts]
    if (
        "" in labels
        or label_set.subjects
        or all(len(t) < 2 for t in _tiers_by_recording(label_set))
    ):
        return "" not in labels and not label_set.subjects and not any(every)
    numbered = all(texts == [str(i + 1) for i in range(len(texts))] for texts in labels.values())
    spoken = len(set(every)) > 0.8 * len(every) and all(
        len(" ".join(texts).split()) > 2 * len(texts) for texts in labels.values()
    )
    return len(set(every) - {""}) < 2 or numbered or spoken


def _alike(keys: dict[str, set[str]]) -> bool:
    """Whether there is a tier for each class, or shared classes or ELAN's kind@speaker link all."""
    if all(len(classes) == 1 for classes in keys.values()):
        return True
    traits = [c | {t.partition("@")[0] + "@"} if "@" in t else c for t, c in keys.items()]
    linked = set(traits[0])
    for _ in traits:
        linked = linked.union(*(other for other in traits if other & linked))
    return all(other & linked for other in traits)
