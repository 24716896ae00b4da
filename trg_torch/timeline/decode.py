"""Decode: posteriors from scores, by a Markov chain of each class's duration and successors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from trg_torch.kernels import kernel
from trg_torch.timeline import tuning
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.labels import labelled_spans, runs

_IMPOSSIBLE = 1e-30


@dataclass(eq=False)
class Chain:
    """How classes follow each other.

    Attributes:
        durations: (C,) the mean length of each class's segments, in steps.
        successors: (C, C) the chances of the class (columns) that follows another.
        tempering: The steps that count as one observation, since neighbours share their errors.
    """

    durations: np.ndarray
    successors: np.ndarray
    tempering: float

    @classmethod
    def first_guess(cls, num_classes: int, window: float) -> Chain:
        """For scores from windows of so many steps."""
        segment = tuning.FIRST_SEGMENT * window
        return cls(np.full(num_classes, segment), _any_other(num_classes), 1.0).tempered(segment)

    def tempered(self, segment: float) -> Chain:
        """So that a `segment` of so many steps holds a few dozen observations."""
        return replace(self, tempering=max(tuning.LEAST_TEMPERING, tuning.TEMPERING * segment))

    def fit(self, scores: np.ndarray, grid: Grid) -> tuple[Chain, np.ndarray]:
        """The chain after expectation-maximisation on log `scores` (N, C), and its posteriors."""
        chain, likelihoods = self, self._likelihoods(scores)
        for _ in range(tuning.CHAIN_ROUNDS):
            posteriors, moves = chain._smooth(likelihoods.copy(), grid)
            np.fill_diagonal(moves, 0)
            segments = (moves.sum(0) + moves.sum(1) + 1) / 2
            logs = np.log((posteriors.sum(0) / segments).clip(1))
            # One segment like those of all classes steadies a class that has few.
            durations = np.exp((segments * logs + logs.mean()) / (segments + 1))
            moves += _any_other(len(moves))
            chain = Chain(durations, moves / moves.sum(1, keepdims=True), self.tempering)
        return chain, chain._smooth(likelihoods, grid)[0]

    @property
    def transitions(self) -> np.ndarray:
        """(C, C) the chances of the next step's class."""
        leaving = (1 / self.durations).clip(max=0.9)
        return np.diag(1 - leaving) + leaving[:, None] * self.successors

    def posteriors(self, scores: np.ndarray, grid: Grid) -> np.ndarray:
        """(N, C), from all the log `scores` (N, C). Nothing crosses from one part to the next."""
        return self._smooth(self._likelihoods(scores), grid)[0]

    def follow(self, scores: np.ndarray, before: np.ndarray) -> np.ndarray:
        """(N, C), each from the scores so far. `before` (C,) is the posterior ahead of them."""
        beliefs = np.vstack([before, self._likelihoods(scores)])
        _forward(beliefs, self.transitions, np.arange(len(beliefs)) == 0)
        return beliefs[1:]

    def _likelihoods(self, scores: np.ndarray) -> np.ndarray:
        scores = np.asfortranarray(scores)  # NumPy is slow to reduce short rows
        tempered = (scores - scores.max(1, keepdims=True)) / np.float32(self.tempering)
        return np.exp(tempered.clip(np.log(_IMPOSSIBLE))).astype(np.float64, order="C")

    def _smooth(self, beliefs: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Likelihoods become posteriors in place, beside the expected moves (C, C) by class."""
        transitions, opens = self.transitions, grid.opens_part
        moves = np.zeros_like(transitions)
        _forward(beliefs, transitions, opens)
        _backward(beliefs, transitions, opens, moves, np.empty(len(moves)))
        return beliefs, moves


def with_labels(scores: np.ndarray, labels: np.ndarray, grid: Grid) -> np.ndarray:
    """Log `scores` (N, C) in which a step can only have a class that its `labels` (T,) have.

    A span between unlabelled frames also says where its class ends. People drag inside long
    segments too, so that only counts against the class nearby, and clear scores outweigh it.
    """
    scores, spans = scores.copy(), labelled_spans(labels, grid.bounds)
    starts, ends, _ = spans.T
    alone = ~np.isin(starts, ends) & ~np.isin(ends, starts) & (ends - starts > 2 * grid.hop)
    for start, end, label in spans[alone].tolist():
        first, last = grid.steps_at(np.array([start, end - 1])).tolist()
        reach, part = max(1, int(tuning.SPAN_REACH * (last + 1 - first))), grid.part[first]
        low, high = grid.first_steps[part : part + 2]
        scores[max(first - reach, low) : min(last + 1 + reach, high), label] -= tuning.SPAN_END
    positions = np.flatnonzero(labels >= 0)
    steps = grid.steps_at(positions)
    scores[steps] = -np.inf
    scores[steps, labels[positions]] = 0
    return scores


def typical_segments(path: np.ndarray, grid: Grid) -> list[float]:
    """For each class in `path` (N,), the steps of the segment in which its median step lies."""
    starts, ends = runs(path, grid.first_steps)
    lengths, classes, medians = ends - starts, path[starts], []
    for label in np.unique(classes):
        ranked = np.sort(lengths[classes == label])
        medians.append(float(ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]))
    return medians


def labelled_segments(labels: np.ndarray, grid: Grid) -> list[float]:
    """In steps, the median segment of each class of which `labels` (T,) show several whole."""
    starts, ends, classes = labelled_spans(labels, grid.bounds).T
    whole = np.isin(starts, ends) & np.isin(ends, starts)
    shown = np.flatnonzero(np.bincount(classes[whole]) > 1)
    return [
        float(np.median((ends - starts)[whole & (classes == label)])) / grid.hop for label in shown
    ]


def _any_other(count: int) -> np.ndarray:
    return (1 - np.eye(count)) / (count - 1)


@kernel(allocates=False)
def _forward(beliefs: np.ndarray, transitions: np.ndarray, opens: np.ndarray) -> None:
    """In place: from likelihoods to the posteriors given the past."""
    for t in range(len(beliefs)):
        total = 0.0
        for c in range(len(transitions)):
            if not opens[t]:
                prior = 0.0
                for b in range(len(transitions)):
                    prior += beliefs[t - 1, b] * transitions[b, c]
                beliefs[t, c] *= prior
            total += beliefs[t, c]
        for c in range(len(transitions)):
            beliefs[t, c] /= total


@kernel(allocates=False)
def _backward(
    beliefs: np.ndarray,
    transitions: np.ndarray,
    opens: np.ndarray,
    moves: np.ndarray,
    gain: np.ndarray,
) -> None:
    """In place: from the posteriors given the past to those given everything."""
    for t in range(len(beliefs) - 2, -1, -1):
        if opens[t + 1]:
            continue
        for c in range(len(gain)):
            prior = 0.0
            for b in range(len(gain)):
                prior += beliefs[t, b] * transitions[b, c]
            gain[c] = beliefs[t + 1, c] / prior
        for b in range(len(gain)):
            total = 0.0
            for c in range(len(gain)):
                both = beliefs[t, b] * transitions[b, c] * gain[c]
                moves[b, c] += both
                total += both
            beliefs[t, b] = total
