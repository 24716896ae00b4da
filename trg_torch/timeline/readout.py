"""What labels other recordings: linear discriminants, taught by the first one's segments."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import softmax

from trg_torch.features.windows import window_statistics, with_history
from trg_torch.kernels.threads import serial_torch
from trg_torch.timeline.decoding.gaussians import Discriminant, quadratic_shares
from trg_torch.timeline.decoding.paths import follow, typical_length
from trg_torch.timeline.decoding.segments import CHANGE_COST, UNSEEN, decode, from_logs, log_shares
from trg_torch.timeline.graphs.mixture import CELLS_A_WINDOW, Mixture
from trg_torch.timeline.grid import Grid, finest_hop, power_of_two
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.signal import Signal

_SHRINKAGE = 0.2
_LIVE_CHANGE_COST = 0.06  # lower than for a whole recording, since here it means delay
_EXAMPLES = 16_384


@dataclass(eq=False)
class Readout:
    """Class shares from windows, mixed with those of the nearest node of the single-frame graph.

    Attributes:
        windows: Their lengths, shortest first. There are none if the frames had no order.
        centred, causal: The discriminants for windows around a frame, and ending with it.
        frame_shares: (M, C) of the single-frame graph, which counts for `frame_weight`.
        segment_frames: The typical length of a segment.
        frames_suffice: Whether single frames found the labels, or the order may be mere sorting.
    """

    windows: list[int]
    centred: Discriminant | None
    causal: Discriminant | None
    frame_shares: np.ndarray
    frame_weight: float
    segment_frames: float
    frames_suffice: bool

    @classmethod
    def of_frames(cls, frame_shares: np.ndarray) -> Readout:
        """One that judges each frame alone."""
        return cls([], None, None, frame_shares, 1.0, 1.0, True)

    @classmethod
    def fit(cls, mixture: Mixture, signal: Signal, frame_shares: np.ndarray) -> Readout:
        if not mixture.in_order:
            return cls.of_frames(frame_shares)
        windows = sorted({power_of_two(mixture.window / part) for part in (4, 2, 1)})
        grid, classes = mixture.grid, mixture.labelling.classes
        taught = classes[grid.middles]
        chosen, stands_for = _examples(taught)
        counts = np.eye(mixture.num_classes)[taught[chosen]] * stands_for[:, None]

        def teach(centred: bool) -> Discriminant:
            done, examples = 0, []
            for rows in _features(signal, windows, grid, centred):
                examples.append(rows[chosen[done : done + len(rows)]])
                done += len(rows)
            return Discriminant.fit(np.vstack(examples), counts, _SHRINKAGE)

        discriminants = signal.map(teach, [True, False])
        single = mixture.weights @ [view.kind == "frames" for view in mixture.voters]
        length = typical_length(taught, grid) * grid.hop
        centred, causal = discriminants
        sorted_by_class = np.count_nonzero(np.diff(taught)) < np.count_nonzero(counts.any(0))
        suffice = mixture.frames_suffice or bool(sorted_by_class)
        return cls(windows, centred, causal, frame_shares, float(single), length, suffice)

    def hop(self, length: int) -> int:
        """The cell on which a recording of `length` frames is labelled."""
        longest = self.windows[-1]
        return max(min(finest_hop(length), longest), power_of_two(longest / CELLS_A_WINDOW))

    def label(self, signal: Signal, nodes: np.ndarray | None) -> Labelling:
        """A whole recording, whose cells have the nearest `nodes` (N,) if those count."""
        assert self.centred is not None
        grid = Grid(signal.bounds, self.hop(len(signal)))
        logs = np.vstack([self.centred(rows) for rows in _features(signal, self.windows, grid)])
        scores = self._scores(logs, nodes)
        fine = np.vstack(
            [
                np.hstack([own[name] for name in ("mean", "spread") if name in own])
                for own in signal.statistics(self.windows[0], grid)
            ]
        )

        def second_look(path: np.ndarray) -> np.ndarray:
            """Gaussians of this recording's own classes, since another day or person differs."""
            counts = np.eye(scores.shape[1], dtype=np.float32)[path]
            return (scores + 2 * log_shares(quadratic_shares(fine, counts))) / 3

        cost = CHANGE_COST * self.segment_frames / grid.hop
        return decode(scores, grid, signal, cost=cost, second_look=second_look)

    def advance(
        self, columns: torch.Tensor, nodes: np.ndarray | None, state: dict[str, Any] | None
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Classes and confidences (T,) from the past alone, and the state after those frames."""
        assert self.causal is not None
        state = state or {"history": None, "totals": [0.0] * len(self.causal.offsets), "class": -1}
        recent, history = with_history(columns, state["history"], self.windows[-1])
        first = len(recent) - len(columns)
        with serial_torch():
            found = [window_statistics(recent, window, first=first) for window in self.windows]
            rows = torch.cat(_chosen(found), 1).numpy(force=True)
        scores, totals = self._scores(self.causal(rows), nodes), np.array(state["totals"])
        classes = follow(scores, _LIVE_CHANGE_COST * self.segment_frames, totals, state["class"])
        state = {"history": history, "totals": totals.tolist(), "class": int(classes[-1])}
        return classes, from_logs(scores[np.arange(len(classes)), classes]), state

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
        scores = log_shares(softmax(logs, axis=1))
        if nodes is not None:
            scores += self.frame_weight * (log_shares(self.frame_shares[nodes]) - scores)
        scores[:, np.isinf(logs[0])] = UNSEEN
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


def _chosen(found: Iterable[dict[str, Any]]) -> list[Any]:
    """The statistics of all windows, but for the one that is a sum of others."""
    return [part for own in found for name, part in own.items() if name != "tilt"]
