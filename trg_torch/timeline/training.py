"""From a survey and one set of labels to a classifier: score, weigh, decode and self-train."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trg_torch.progress import tracked
from trg_torch.timeline import tuning, weigh
from trg_torch.timeline.classifier import Classifier, pooled
from trg_torch.timeline.decode import Chain, labelled_segments, typical_segments, with_labels
from trg_torch.timeline.labels import assign_folds, labelled_spans
from trg_torch.timeline.score.diffusion import Diffusion
from trg_torch.timeline.score.forest import Forest
from trg_torch.timeline.score.interface import Examples, Scorer
from trg_torch.timeline.score.linear import Ridge
from trg_torch.timeline.self_training import PseudoLabels, self_train
from trg_torch.timeline.survey import Survey

_HELD_OUT_STEPS = 600  # in each fold


class Decoded(NamedTuple):
    classifier: Classifier
    weights: np.ndarray  # (G,) of the graphs
    window: float  # in steps: the mean of their windows, by those weights
    scores: np.ndarray  # (N, C) in logs, before any label is imposed
    posteriors: np.ndarray  # (N, C)


class _Scorers(NamedTuple):
    diffusions: list[Diffusion]  # one for each graph
    discriminative: list[Scorer]


class _Fold(NamedTuple):
    labels: np.ndarray  # (T,) those that are left in
    scorers: _Scorers
    held_out: Examples
    shares: np.ndarray  # (scorers, H, C) there


class _Weighed(NamedTuple):
    weights: np.ndarray  # (G,) of the graphs
    exponents: list[float]  # of their blend, and of the other scorers
    held_out: tuple[Examples, np.ndarray] | None  # if any labels are, with log scores (H, C) there


class Training:
    """What follows from `labels` (T,), in which every class from 0 up has at least one frame.

    Attributes:
        folds: (T,) the fold in which each label is held out, or -1.
    """

    def __init__(self, survey: Survey, labels: np.ndarray) -> None:
        self._survey, self._labels = survey, labels
        self.folds = assign_folds(labels, survey.grid.bounds)

    @cached_property
    def decoded(self) -> Decoded:
        """From all the labels."""
        if self._labels.max() == 0:
            certain, nothing = np.ones((len(self._survey.grid), 1)), np.zeros(1, np.float32)
            only_class = Classifier([], [], nothing, Chain(np.ones(1), np.ones((1, 1)), 1.0))
            weights = np.zeros(len(self._survey.graphs))
            return Decoded(only_class, weights, 1.0, np.log(certain), certain)
        return self._decode(self._labels, self._fit(self._labels, tuning.TREES), self._folds)

    def without(self, fold: int) -> np.ndarray:
        """The posteriors (N, C) that follow if that fold's labels play no part in any stage."""
        labels, scorers, *_ = self._folds[fold]
        others = self._folds[:fold] + self._folds[fold + 1 :]
        return self._decode(labels, scorers, others).posteriors

    @cached_property
    def _folds(self) -> list[_Fold]:
        folds = []
        for fold in tracked(range(self.folds.max() + 1), "Holding out labels"):
            is_out = self.folds == fold
            labels = np.where(is_out, -1, self._labels)
            scorers = self._fit(labels, tuning.TREES_A_FOLD)
            held_out = self._examples(np.where(is_out, self._labels, -1)).thinned(_HELD_OUT_STEPS)
            everyone = [*scorers.diffusions, *scorers.discriminative]
            shares = [scorer(self._survey.description, held_out.steps) for scorer in everyone]
            folds.append(_Fold(labels, scorers, held_out, np.array(shares)))
        return folds

    def _examples(self, labels: np.ndarray) -> Examples:
        positions = np.flatnonzero(labels >= 0)
        return Examples.of(self._survey.grid.steps_at(positions), labels[positions])

    def _fit(self, labels: np.ndarray, trees: int) -> _Scorers:
        description, examples = self._survey.description, self._examples(labels)
        few = examples.thinned(tuning.DIFFUSION_EXAMPLES)
        return _Scorers(
            [graph.fit(few) for graph in self._survey.graphs],
            [Forest.fit(description, examples, trees), Ridge.fit(description, examples)],
        )

    def _held_out(self, folds: Sequence[_Fold]) -> Examples:
        """Each class counts alike, and together they count for as many as there are spans."""
        steps, classes, weights = map(
            np.concatenate, zip(*(fold.held_out for fold in folds), strict=True)
        )
        spans = len(labelled_spans(self._labels, self._survey.grid.bounds))
        weights /= np.bincount(classes, weights)[classes]
        return Examples(steps, classes, weights * min(spans, tuning.MOST_SPANS) / weights.sum())

    def _weigh(self, scorers: _Scorers, folds: Sequence[_Fold]) -> _Weighed:
        graphs, hop = self._survey.graphs, self._survey.grid.hop
        priors = np.zeros(len(graphs))
        for index, (graph, diffusion) in enumerate(zip(graphs, scorers.diffusions, strict=True)):
            path = diffusion.shares.argmax(1)[graph.path]
            priors[index] = weigh.prior(path, graph.window / hop, graph.recurrence)
        if not folds:
            return _Weighed(weigh.graph_weights(0 * priors, priors), list(tuning.EXPONENTS), None)
        held_out = self._held_out(folds)
        by_graph, others = np.split(np.hstack([fold.shares for fold in folds]), [len(graphs)])
        priors /= 1 + held_out.weights.sum() / tuning.PRIOR_SPANS
        blend = weigh.graph_weights(weigh.support(by_graph, held_out), priors)
        shares = np.vstack([np.tensordot(blend, by_graph, 1)[None], others])
        powers = weigh.exponents(shares, held_out)
        scores = np.tensordot(powers, weigh.log_shares(shares), 1)
        return _Weighed(blend, powers.tolist(), (held_out, scores))

    def _decode(self, labels: np.ndarray, fitted: _Scorers, folds: Sequence[_Fold]) -> Decoded:
        survey, (weights, exponents, tested) = self._survey, self._weigh(fitted, folds)
        description, grid = survey.description, survey.grid
        window = float(np.exp(weights @ np.log([g.window / grid.hop for g in survey.graphs])))
        scorers = [weigh.Blend.of(fitted.diffusions, weights), *fitted.discriminative]
        scores = pooled(scorers, exponents, description)

        # The segments that are decoded say how far to temper the scores, unless labels do.
        chain, shown = Chain.first_guess(scores.shape[1], window), labelled_segments(labels, grid)
        constrained = with_labels(scores, labels, grid)
        for _ in range(2):
            chain, posteriors = chain.fit(constrained, grid)
            chain = chain.tempered(min(typical_segments(posteriors.argmax(1), grid) + shown))

        taught = PseudoLabels.of(posteriors, scores, self._examples(labels))
        students, powers = self_train(description, survey.views, taught, window * grid.hop)
        learnt = pooled(students, powers, description)
        offsets = np.zeros(scores.shape[1], np.float32)
        if tested is not None:
            held_out, held_scores = tested
            offsets = weigh.offsets(tuning.TEACHER * held_scores + learnt[held_out.steps], held_out)

        scores = tuning.TEACHER * scores + learnt + offsets
        exponents = [tuning.TEACHER * power for power in exponents] + powers
        chain, posteriors = chain.fit(with_labels(scores, labels, grid), grid)
        classifier = Classifier(scorers + students, exponents, offsets, chain)
        return Decoded(classifier, weights, window, scores, posteriors)

    def pseudo_labels(self) -> PseudoLabels:
        """The final classes, for another model to learn from."""
        decoded = self.decoded
        return PseudoLabels.of(decoded.posteriors, decoded.scores, self._examples(self._labels))
