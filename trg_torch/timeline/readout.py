"""What labels other recordings: linear discriminants, taught by the first one's segments."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import softmax

from trg_torch.features.windows import window_statistics, with_history
from trg_torch.timeline.decoding.gaussians import Discriminant, quadratic_shares
from trg_torch.timeline.decoding.paths import follow, typical_length
from trg_torch.timeline.decoding.segments import decode, log_shares
from trg_torch.timeline.graphs.mixture import CELLS_A_WINDOW, Mixture
from trg_torch.timeline.grid import Grid, finest_hop, power_of_two
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.signal import Signal
from trg_torch.timeline.tuning import Tuning

_EXAMPLES = 16_384
_LEVELS = ("mean", "max", "min", "slope", "spread")


@dataclass(eq=False)
class Readout:
    """Class shares from windows, mixed with those of the nearest node of the single-frame graph.

    Attributes:
        windows: Their lengths, shortest first. There are none if the frames had no order.
        centred, causal: The discriminants for windows around a frame, and ending with it.
        frame_shares: (M, C) of the single-frame graph, which counts for `frame_weight`.
        segment_frames: The typical length of a segment.
    """

    windows: list[int]
    centred: Discriminant | None
    causal: Discriminant | None
    frame_shares: np.ndarray
    frame_weight: float
    segment_frames: float

    @classmethod
    def fit(cls, mixture: Mixture, signal: Signal, frame_shares: np.ndarray) -> Readout:
        if not mixture.in_order:
            return cls([], None, None, frame_shares, 1.0, 1.0)
        windows = sorted({power_of_two(mixture.window / part) for part in Tuning.ws})
        grid, classes = mixture.grid, mixture.labelling.classes
        taught = classes[grid.middles]
        chosen, stands_for = _examples(taught)
        counts = np.eye(mixture.num_classes)[taught[chosen]] * stands_for[:, None]

        def teach(centred: bool) -> Discriminant:
            done, examples = 0, []
            for rows in _features(signal, windows, grid, centred):
                examples.append(rows[chosen[done : done + len(rows)]])
                done += len(rows)
            return Discriminant.fit(np.vstack(examples), counts, Tuning.lshr)

        discriminants = signal.map(teach, [True, False])
        single = sum(
            w
            for w, view in zip(mixture.weights, mixture.voters, strict=True)
            if view.kind == "frames"
        )
        length = typical_length(taught, grid) * grid.hop
        return cls(
            windows,
            discriminants[0],
            discriminants[1],
            frame_shares,
            float(single) ** Tuning.fpow,
            length,
        )

    def hop(self, length: int) -> int:
        """The cell on which a recording of `length` frames is labelled."""
        return max(
            min(finest_hop(length), self.windows[-1]),
            power_of_two(self.windows[-1] / CELLS_A_WINDOW),
        )

    def label(self, signal: Signal, nodes: np.ndarray | None) -> Labelling:
        """A whole recording, whose cells have the nearest `nodes` (N,) if those count."""
        assert self.centred is not None
        hop = self.hop(len(signal))
        grid = Grid(signal.bounds, hop)
        logs = np.vstack([self.centred(rows) for rows in _features(signal, self.windows, grid)])
        scores = self._scores(logs, nodes)
        fine = np.vstack(
            [
                np.hstack([own[name] for name in ("mean", "spread") if name in own])
                for own in signal.statistics(self.windows[0], grid)
            ]
        )

        def second_look(path: np.ndarray) -> np.ndarray:
            counts = np.eye(scores.shape[1], dtype=np.float32)[path]
            return (1 - Tuning.nq) * scores + Tuning.nq * log_shares(quadratic_shares(fine, counts))

        cost = Tuning.lb * self.segment_frames / hop
        return decode(
            scores, grid, signal, cost=cost, second_look=second_look if Tuning.nrounds else None
        )

    def advance(
        self, columns: torch.Tensor, nodes: np.ndarray | None, state: dict[str, Any] | None
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Classes and confidences (T,) from the past alone, and the state after those frames."""
        assert self.causal is not None
        state = state or {
            "history": None,
            "totals": torch.zeros(len(self.causal.offsets)),
            "class": -1,
        }
        recent, history = with_history(columns, state["history"], self.windows[-1])
        first = len(recent) - len(columns)
        found = [window_statistics(recent, window, first=first) for window in self.windows]
        rows = torch.cat(_chosen(found), 1).numpy(force=True)
        scores = self._scores(self.causal(rows), nodes)
        totals = state["totals"].double().numpy().copy()
        classes = follow(scores, Tuning.lob * self.segment_frames, totals, state["class"])
        shares = np.exp(scores[np.arange(len(classes)), classes]) - Tuning.floor
        state = {"history": history, "totals": torch.from_numpy(totals), "class": int(classes[-1])}
        return classes, shares.clip(0, 1), state

    def to_saved(self) -> dict[str, Any]:
        """In tensors and plain values."""
        saved = asdict(self) | {"frame_shares": torch.from_numpy(self.frame_shares)}
        for name in ("centred", "causal"):
            saved[name] = saved[name] and [torch.from_numpy(part) for part in saved[name]]
        return saved

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Readout:
        own = saved | {"frame_shares": saved["frame_shares"].numpy()}
        for name in ("centred", "causal"):
            own[name] = own[name] and Discriminant(*(part.numpy() for part in own[name]))
        return cls(**own)

    def _scores(self, logs: np.ndarray, nodes: np.ndarray | None) -> np.ndarray:
        scores = log_shares(softmax(logs / Tuning.T, axis=1))
        if nodes is not None:
            scores += self.frame_weight * (log_shares(self.frame_shares[nodes]) - scores)
        scores[:, np.isinf(logs[0])] = -1e3
        return scores


def _examples(classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mask (N,) that thins out the common classes, and how many cells each example stands for."""
    sizes = np.bincount(classes)
    strides = sizes * np.count_nonzero(sizes) // _EXAMPLES + 1
    order = np.argsort(classes, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    chosen = rank % strides[classes] == 0
    return chosen, strides[classes[chosen]]


def _features(
    signal: Signal, windows: list[int], grid: Grid, centred: bool = True
) -> Iterator[np.ndarray]:
    sources = [
        signal.statistics(own, grid, centred=centred, longest=windows[-1]) for own in windows
    ]
    return (np.hstack(_chosen(found)) for found in zip(*sources, strict=True))


def _chosen(found: Any) -> list[Any]:
    """The levels of the shorter windows, and all of the longest that is not a sum of the rest."""
    shorter = [own[name] for own in found[:-1] for name in own if name in _LEVELS or Tuning.allf]
    return shorter + [part for name, part in found[-1].items() if name != "tilt"]
