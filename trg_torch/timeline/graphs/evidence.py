"""How well each graph bears out the labels, and so how much it counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from trg_torch.timeline.graphs.view import View
from trg_torch.timeline.labels import Span

MARGIN_WEIGHT = 0.45  # in log weight, for each held-out label
_FRAMES_BONUS = 0.1  # single frames blur no border, which held-out labels hardly show
_MOST_WITNESSES = 40
# The prior's log weight for persistence, for each doubling of the window and for a smaller cut.
_PERSISTENCE, _DOUBLING, _LOG_CUT = 12.0, 0.7, 1.6
_PLACES = 8  # at which a held-out span is judged
_PAIRS = 4096


class Evidence(NamedTuple):
    """What one graph makes of the labels."""

    counts: np.ndarray  # (M, C) labels by node
    potentials: np.ndarray  # (M, C)
    held_out: np.ndarray  # (H, places, C) potentials at each tested span, without its own labels
    margins: np.ndarray  # (H,) about -1 to 1: how far its class leads there
    prior: float
    accuracy: float  # at the held-out spans; 0 without any


def examine(view: View, spans: np.ndarray, sampled: np.ndarray, num_classes: int) -> Evidence:
    """Leave each sampled span out in turn. Potentials are linear in the labels, so that takes one
    solve for each span, and none when it is asked again."""
    counts = view.label_counts(spans, num_classes)
    sizes, sample = counts.sum(0), [Span(*row) for row in spans[sampled].tolist()]
    responses, totals = view.responses(sample), np.zeros((num_classes, len(view)))
    for span, response in zip(sample, responses, strict=True):
        totals[span.label] += response
    if not sampled.all():
        totals += view.potentials(view.label_counts(spans[~sampled], num_classes)).T

    known, strengths = sizes > 0, class_strengths(spans, num_classes)
    potentials = _centred(totals.T / sizes.clip(1) * strengths, known)
    winners = np.where(known, potentials, -np.inf).argmax(1)

    tested = np.flatnonzero(testable(spans)[sampled])
    starts, ends, classes = spans[sampled][tested].T
    first, last = view.grid.cells_at(starts), view.grid.cells_at(ends - 1)
    cells = (last + 1 - first)[:, None]
    places = view.nodes[first[:, None] + (2 * np.arange(_PLACES) + 1) * cells // (2 * _PLACES)]
    own = (classes[:, None] == np.arange(num_classes))[:, None]  # (H, 1, C)
    without = totals.T[places] - own * responses[tested[:, None], places][..., None]
    left = (sizes - own * cells[..., None]).clip(1)
    held_out = _relative(_centred(without / left * strengths, known), known)
    leads = (held_out * own).sum(2) - np.where(own, -np.inf, held_out).max(2)
    margins = np.tanh(2 * leads).mean(1) + _FRAMES_BONUS * (view.kind == "frames")
    # Each class counts alike, however many of the labels are its own.
    balance = 1 / np.bincount(classes)[classes]
    margins *= balance * len(balance) / max(balance.sum(), 1e-9)
    accuracy = float((leads > 0).sum() / max(leads.size, 1))
    return Evidence(counts, potentials, held_out, margins, prior(view, winners), accuracy)


def class_strengths(spans: np.ndarray, num_classes: int) -> np.ndarray:
    """(C,): a class that was labelled in many places is likely to be common, and pushes harder."""
    return np.bincount(spans[:, 2], minlength=num_classes) ** 0.25


def testable(spans: np.ndarray) -> np.ndarray:
    """(S,): whether a span's class has another span, and a rival."""
    per_class = np.bincount(spans[:, 2])
    return (per_class[spans[:, 2]] > 1) & (np.count_nonzero(per_class) > 1)


def weigh(evidence: Sequence[Evidence], *, without: int | None = None) -> np.ndarray:
    """A softmax over the graphs of their margins, but for the one `without`, and a fading prior."""
    margins = np.array([own.margins for own in evidence])
    margins = margins if without is None else np.delete(margins, without, axis=1)
    # Labels are not independent, so past a point more of them add no certainty.
    support = margins.sum(1) * min(1, _MOST_WITNESSES / max(margins.shape[1], 1))
    priors = np.array([own.prior for own in evidence]) / (1 + margins.shape[1])
    weights = softmax(MARGIN_WEIGHT * support + priors)
    weights[weights < 0.05 * weights.max()] = 0
    return weights / weights.sum()


def prior(view: View, winners: np.ndarray) -> float:
    """A log weight that needs no label to be held out, from the class (M,) that leads at each node.

    Classes should outlast the window and be parted by few edges. Of two windows that do that
    alike, the longer one has seen more.
    """
    lasting = np.mean([persistence(view, winners, k * view.window) for k in (1, 2)])
    one, other, weight = view.edges
    cut = weight[winners[one] != winners[other]].sum() / max(weight.sum(), 1e-9)
    return float(
        _PERSISTENCE * lasting + _DOUBLING * np.log2(view.window) - _LOG_CUT * np.log(cut + 0.002)
    )


def persistence(view: View, winners: np.ndarray, frames: int) -> float:
    """Cohen's kappa between the classes (M,) of the nodes that are so many frames apart."""
    lag = max(1, frames // view.grid.hop)
    cells = np.arange(0, len(view.nodes) - lag, len(view.nodes) // _PAIRS + 1)
    cells = cells[view.grid.part[cells] == view.grid.part[cells + lag]]
    if not len(cells):
        return 0.0
    now, later = winners[view.nodes[cells]], winners[view.nodes[cells + lag]]
    chance = ((np.bincount(np.r_[now, later]) / (2 * len(cells))) ** 2).sum()
    return float(((now == later).mean() - chance) / max(1 - chance, 1e-9))


def _centred(potentials: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (potentials - potentials[..., known].mean(-1, keepdims=True)) * known


def _relative(potentials: np.ndarray, known: np.ndarray) -> np.ndarray:
    """From -1 to 1 in each row, since their size says little. A class without labels has -1."""
    return np.where(known, potentials / np.abs(potentials).max(-1, keepdims=True).clip(1e-300), -1)
