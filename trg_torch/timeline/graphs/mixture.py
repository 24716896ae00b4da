"""Classes for a recording from all its graphs, each by the weight that the labels give it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import softmax

from trg_torch.timeline.agreement import Agreement
from trg_torch.timeline.decoding.gaussians import quadratic_shares
from trg_torch.timeline.decoding.segments import UNSEEN, decode, log_shares
from trg_torch.timeline.graphs.evidence import class_strengths, examine, testable, weigh
from trg_torch.timeline.graphs.view import View
from trg_torch.timeline.grid import Grid, power_of_two
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import choose_held_out, labelled_spans, split_lone_spans
from trg_torch.timeline.signal import Signal

CELLS_A_WINDOW = 8
FINER_BY = 4  # the second look's window is so many times shorter


class Mixture:
    """What follows from one set of `labels` (T,), of which there is at least one.

    Args:
        voters: The graphs that may get a weight.
        finer: The graphs from which the second look is chosen.
        in_order: Whether the frames follow each other in time. If not, nothing is decoded.
    """

    def __init__(
        self,
        voters: Sequence[View],
        finer: Sequence[View],
        signal: Signal,
        labels: np.ndarray,
        num_classes: int,
        in_order: bool,
    ) -> None:
        self.voters, self.labels, self.num_classes = voters, labels, num_classes
        self._finer, self._signal, self.in_order = finer, signal, in_order
        self._given = labelled_spans(labels, signal.bounds)
        self._spans = split_lone_spans(self._given)
        self._sampled = choose_held_out(self._spans)
        self._evidence = [examine(own, self._spans, self._sampled, num_classes) for own in voters]
        self.weights = weigh(self._evidence)
        self.window = float(np.exp(self.weights @ np.log([view.window for view in voters])))
        finest = min(view.grid.hop for view in [*voters, *finer])
        self.grid = Grid(signal.bounds, max(finest, power_of_two(self.window / CELLS_A_WINDOW)))
        self._shares: dict[int, np.ndarray] = {}

    @property
    def tells_classes_apart(self) -> bool:
        return bool(np.count_nonzero(self.spans_by_class) > 1)

    @property
    def spans_by_class(self) -> np.ndarray:
        return np.bincount(self._given[:, 2], minlength=self.num_classes)

    @property
    def frames_suffice(self) -> bool:
        """Whether single frames alone find most of the held-out labels."""
        return self.voters[0].kind == "frames" and self._evidence[0].accuracy >= 0.8

    def label_counts(self, view: View) -> np.ndarray:
        return view.label_counts(self._given, self.num_classes)

    def node_shares(self, index: int) -> np.ndarray:
        """(M, C) of one of the voters."""
        if index not in self._shares:
            counts, potentials = self._evidence[index][:2]
            alone = len(self.voters) == 1  # then as precise as the single-frame model
            view, strengths = self.voters[index], class_strengths(self._spans, self.num_classes)
            self._shares[index] = view.shares(counts, None if alone else potentials, strengths)
        return self._shares[index]

    @cached_property
    def shares(self) -> np.ndarray:
        """(N, C) on `grid`."""
        total = np.zeros((len(self.grid), self.num_classes), np.float32)
        for index in np.flatnonzero(self.weights).tolist():
            weighted = (self.weights[index] * self.node_shares(index)).astype(np.float32)
            total += self.voters[index].onto(self.grid) @ weighted
        return total

    @cached_property
    def labelling(self) -> Labelling:
        if not self.in_order:
            by_frame = Labelling.by_frame(self.grid.per_frame(self.shares), self._signal.bounds)
            return by_frame.keeping(self.labels)
        scores = log_shares(self.shares)
        scores[:, self.spans_by_class == 0] = UNSEEN
        return decode(
            scores,
            self.grid,
            self._signal,
            cost=0.5 * self.window / self.grid.hop,
            second_look=self._second_look,
            labels=self.labels,
        )

    @cached_property
    def agreement(self) -> Agreement:
        """Each held-out span is judged by weights that were chosen without it."""
        spans = self._spans[self._sampled & testable(self._spans)]
        # The thirds of a lone span lie side by side, and would flatter.
        independent = self.spans_by_class > 1
        confusion = np.zeros((self.num_classes, self.num_classes))
        for index in np.flatnonzero(independent[spans[:, 2]]).tolist():
            weights = weigh(self._evidence, without=index)
            potentials = np.array([own.held_out[index] for own in self._evidence])
            votes = np.tensordot(weights, softmax(potentials / 0.3, axis=2), 1).argmax(1)
            np.add.at(confusion[spans[index, 2]], votes, 1 / len(votes))
        return Agreement(confusion)

    def _second_look(self, path: np.ndarray) -> np.ndarray:
        """Ask a shorter window which class frames like these were mostly given.

        A pause between two events looks there like the long pauses, though the longer window saw
        only the events around it.
        """
        wanted = np.log(self.window / FINER_BY)
        view = min(self._finer, key=lambda own: abs(np.log(own.window) - wanted))
        onto, cells = view.onto(self.grid), np.arange(len(path) + 1)
        decoded = sparse.csr_array(
            (np.ones(len(path), np.float32), path, cells), (len(path), self.num_classes)
        )
        counts = (onto.T @ decoded).toarray()
        by_anchor = view.anchors.T @ counts
        voted = view.anchors @ (by_anchor / by_anchor.sum(1, keepdims=True).clip(1e-12))
        fitted = quadratic_shares(view.points, counts)
        return (log_shares(onto @ voted) + log_shares(onto @ fitted)) / 2
