"""The model of checkpoints in format 2, kept so that they label as they did. Nothing trains one.

Linear discriminants on window statistics, mixed with the nearest node's shares, go through
Viterbi. Gaussians of the classes so decoded then refine the path, and each border is moved to the
frame at which the signal changes. Its numbers are part of the format.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from scipy.special import softmax

from trg_torch.features.windows import window_statistics, with_history
from trg_torch.kernels import kernel
from trg_torch.model import TRG
from trg_torch.readers.recording import Recording
from trg_torch.timeline.decode import typical_segments
from trg_torch.timeline.frames import nearest_nodes
from trg_torch.timeline.grid import Grid, one_sided, power_of_two
from trg_torch.timeline.inputs import bounds_of, chunks_of, hold_over_gaps
from trg_torch.timeline.labelling import Labelling
from trg_torch.timeline.labels import runs
from trg_torch.timeline.order import is_ordered
from trg_torch.timeline.predictor import Predictor, is_steady
from trg_torch.timeline.window_model import Live

_FLOOR, _CHANGE_COST, _LIVE_CHANGE_COST = 0.02, 0.125, 0.06


class Format2Predictor(Predictor):
    def __init__(self, saved: dict[str, Any], frames: TRG) -> None:
        self.frames, self.device = frames, frames.graph.device
        self.window = one_sided(saved["window"])
        self._saved, self._readout = saved, saved["readout"]
        self._centre, self._axes = (part.numpy() for part in saved["projection"])
        self._shares, self._windows = (
            self._readout["frame_shares"].numpy(),
            self._readout["windows"],
        )
        self.num_classes = self._shares.shape[1]

    @property
    def uses_time(self) -> bool:
        return bool(self._windows)

    @property
    def labelled_classes(self) -> np.ndarray:
        return np.flatnonzero(self._shares.sum(0))

    def to_saved(self) -> dict[str, Any]:
        return self._saved

    def label(self, recording: Recording) -> Labelling:
        if not self._windows:
            return self._by_frame(recording)
        columns = np.vstack([self._project(recording, rows) for rows, _ in chunks_of(recording)])
        checks = self._saved["checks_order"] and self._readout["frames_suffice"]
        shuffled = checks and recording.seconds is None and not is_ordered(columns)
        if shuffled and not is_steady(by_frame := self._by_frame(recording)):
            return by_frame
        longest, finest = self._windows[-1], 1 << ((len(columns) - 1) // 2**18).bit_length()
        grid = Grid(bounds_of(recording), max(min(finest, longest), power_of_two(longest / 8)))
        logs, fine = [], []
        for statistics in self._statistics(columns, grid):
            logs.append(self._discriminate("centred", statistics))
            shortest = [statistics[0][name] for name in ("mean", "spread") if name in statistics[0]]
            fine.append(torch.cat(shortest, 1).numpy(force=True))
        nodes = (
            nearest_nodes(self.frames.graph, recording)[grid.middles]
            if self._readout["frame_weight"]
            else None
        )
        cost = _CHANGE_COST * self._readout["segment_frames"] / grid.hop
        path, shares = _decode(self._scores(np.vstack(logs), nodes), np.vstack(fine), grid, cost)
        classes = grid.per_frame(path)
        classes = _place_borders(classes, columns, grid) if grid.hop > 1 else classes
        return Labelling(
            classes, shares[grid.per_frame(np.arange(len(grid))), classes], grid.bounds
        )

    def follow(self, recording: Recording, state: Live) -> tuple[Labelling, Live]:
        held = np.array(state["held"]) if state and "held" in state else self._centre
        carried, classes, confidence = state and state["readout"], [], []
        for rows, opens_part in chunks_of(recording):
            gaps = recording.read_with_gaps
            vectors = hold_over_gaps(gaps(rows), held) if gaps else recording.read(rows)
            held, graph = vectors[-1], self.frames.graph
            nodes = graph.nearest_nodes(graph.as_frames(vectors))
            if not self._windows:
                path, sureness, _ = self._by_node(nodes, bounds_of(recording))
            else:
                if not carried or (opens_part and rows.start):
                    carried = {"history": None, "totals": [0.0] * self.num_classes, "class": -1}
                path, sureness, carried = self._advance(
                    self._project(recording, rows, vectors), nodes, carried
                )
            classes.append(path)
            confidence.append(sureness)
        labelling = Labelling(
            np.concatenate(classes), np.concatenate(confidence), bounds_of(recording)
        )
        return labelling, {"readout": carried, "held": held.tolist()}

    def _advance(
        self, columns: np.ndarray, nodes: np.ndarray, state: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        fresh = torch.from_numpy(columns).to(self.device)
        recent, history = with_history(fresh, state["history"], self._windows[-1])
        first = len(recent) - len(fresh)
        statistics = [window_statistics(recent, window, first=first) for window in self._windows]
        scores = self._scores(self._discriminate("causal", statistics), nodes)
        path, totals = np.empty(len(scores), np.int64), np.array(state["totals"])
        _follow(
            scores,
            _LIVE_CHANGE_COST * self._readout["segment_frames"],
            totals,
            state["class"],
            path,
        )
        state = {"history": history, "totals": totals.tolist(), "class": int(path[-1])}
        return path, (np.exp(scores[np.arange(len(path)), path]) - _FLOOR).clip(0, 1), state

    def _by_frame(self, recording: Recording) -> Labelling:
        return self._by_node(nearest_nodes(self.frames.graph, recording), bounds_of(recording))

    def _by_node(self, nodes: np.ndarray, bounds: np.ndarray) -> Labelling:
        shares, best = self._shares, self._shares.max(1, initial=0)
        classes = np.where(best > 0, shares.argmax(1) if shares.size else 0, -1)
        return Labelling(
            classes[nodes], (best / shares.sum(1).clip(1)).astype(np.float32)[nodes], bounds
        )

    def _project(
        self, recording: Recording, rows: slice, filled: np.ndarray | None = None
    ) -> np.ndarray:
        """Columns that are only scaled keep their missing values."""
        if self._axes.shape[0] == self._axes.shape[1]:
            vectors = (recording.read_with_gaps or recording.read)(rows)
            return (
                ((vectors - self._centre) * self._axes.diagonal())
                .clip(-1e3, 1e3)
                .astype(np.float32)
            )
        vectors = recording.read(rows) if filled is None else filled
        return ((vectors - self._centre) @ self._axes).clip(-1e3, 1e3).astype(np.float32)

    def _statistics(self, columns: np.ndarray, grid: Grid) -> Iterator[list[dict[str, Any]]]:
        """For each window, those around the middles of a run of steps."""
        hop, margin = grid.hop, 2 * self._windows[-1] + grid.hop
        size = max(2**17 // columns.shape[1], 8 * margin) // hop * hop
        for begin, end in pairwise(grid.bounds):
            for first in range(begin, end, size):
                last = min(first + size, end)
                low, high = max(first - margin, begin), min(last + margin, end)
                rows = torch.from_numpy(columns[low:high]).to(self.device)
                rows = torch.cat([rows, rows[-1:].expand(hop, -1)]) if high == end else rows
                middles = {
                    "first": first - low + hop // 2,
                    "last": last - low + hop // 2,
                    "hop": hop,
                }
                yield [
                    window_statistics(rows, window, centred=True, **middles)
                    for window in self._windows
                ]

    def _discriminate(self, name: str, statistics: list[dict[str, Any]]) -> np.ndarray:
        parts = [part for window in statistics for kind, part in window.items() if kind != "tilt"]
        centre, weights, offsets = (part.numpy() for part in self._readout[name])
        return np.nan_to_num(torch.cat(parts, 1).numpy(force=True) - centre) @ weights + offsets

    def _scores(self, logs: np.ndarray, nodes: np.ndarray | None) -> np.ndarray:
        scores = _log(softmax(logs, axis=1))
        if nodes is not None:
            scores += self._readout["frame_weight"] * (_log(self._shares[nodes]) - scores)
        scores[:, np.isinf(logs[0])] = -1e3
        return scores


def _log(shares: np.ndarray) -> np.ndarray:
    return np.log(shares + _FLOOR, dtype=np.float32)


def _decode(
    scores: np.ndarray, fine: np.ndarray, grid: Grid, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """The path (N,) and the class shares (N, C)."""

    def best_path(scores: np.ndarray, before: np.ndarray | None) -> np.ndarray:
        change = (
            cost if before is None else _CHANGE_COST * np.median(typical_segments(before, grid))
        )
        path, costs = np.empty(len(scores), np.int64), np.where(grid.opens_part, 0.0, change)
        _viterbi(scores, costs, np.zeros(scores.shape[1]), np.empty(scores.shape, np.bool_), path)
        return path

    path = first = best_path(scores, best_path(scores, best_path(scores, None)))
    is_first, stride = first[:, None] == np.arange(scores.shape[1]), len(path) // 32_768 + 1
    for _ in range(2):
        mixed = 0.3 * scores + 0.7 * (
            (scores + 2 * _log(_gaussian_shares(fine, path, scores.shape[1]))) / 3
        )
        # Each class is favoured enough to keep half of the steps that it first had.
        shortfall = (np.where(is_first, -np.inf, mixed).max(1) - mixed[is_first] + 1)[::stride]
        for label in np.unique(first[::stride]):
            mixed[first == label, label] += max(0, np.median(shortfall[first[::stride] == label]))
        path = best_path(mixed, path)
    shares = (np.exp((scores + mixed) / 2) - _FLOOR).clip(0, 1)
    return path, shares / np.maximum(shares.sum(1, keepdims=True), 1)


def _gaussian_shares(points: np.ndarray, path: np.ndarray, count: int) -> np.ndarray:
    centred = np.nan_to_num(points - np.ma.masked_invalid(points).mean(0).filled(0)).astype(
        np.float64
    )
    scaled, present = centred / np.sqrt((centred**2).mean(0)).clip(1e-3), np.unique(path)
    means = np.array([scaled[path == label].mean(0) for label in present])
    residuals = scaled - means[np.searchsorted(present, path)]
    within = residuals.T @ residuals / len(path)
    within += (0.1 * np.trace(within) / len(within) + 1e-3) * np.eye(len(within))
    whitening = np.linalg.inv(np.linalg.cholesky(within)).T
    apart = np.linalg.svd((means - means.mean(0)) @ whitening, full_matrices=False)[2]
    axes = whitening @ apart[: min(max(len(present) - 1, 1), 32)].T
    logs = np.full((len(path), count), -np.inf)
    for label, mean in zip(present, means, strict=True):
        offsets = scaled @ axes - mean @ axes
        members = offsets[path == label]
        root = np.linalg.cholesky(
            0.8 * members.T @ members / len(members) + 0.2 * np.eye(axes.shape[1])
        )
        logs[:, label] = (
            -np.square(offsets @ np.linalg.inv(root).T).sum(1) / 2 - np.log(root.diagonal()).sum()
        )
    return softmax(logs, axis=1)


def _place_borders(classes: np.ndarray, columns: np.ndarray, grid: Grid) -> np.ndarray:
    """Each goes, within a step, where the values and changes on its two sides fit best."""
    starts, ends = runs(classes, grid.bounds)
    moved, room, stride = starts.copy(), (ends - starts - 1) // 2, -(-grid.hop // 32)
    offsets = np.arange(-3 * (grid.hop // stride), 3 * (grid.hop // stride)) * stride
    for index in np.flatnonzero(~np.isin(starts, grid.bounds)):
        rows = (starts[index] + offsets).clip(0, len(columns) - 1)
        values = np.nan_to_num(columns[rows])
        changes = np.abs(values - np.nan_to_num(columns[(rows - 1).clip(0)]))
        seen = np.hstack([values, np.minimum(changes, np.roll(changes, -1, axis=0))])
        before, after = room[index - 1 : index + 1]
        back, on, fits = min(before, grid.hop), min(after, grid.hop), []
        for side in (
            (offsets < -back) & (offsets >= -2 * before - stride),
            (offsets >= on) & (offsets < 2 * after + stride),
        ):
            weights = (side / max(side.sum(), 1)).astype(np.float32)
            squares = (seen - weights @ seen) ** 2
            variance = weights @ squares + 1e-3
            fits.append((-2.5 * np.log1p(squares / (4 * variance)) - 0.5 * np.log(variance)).sum(1))
        gain = fits[0] - fits[1]
        totals = np.cumsum(gain) - gain - 1e-3 * np.abs(offsets)
        moved[index] += offsets[
            np.where((offsets >= -back) & (offsets <= on), totals, -np.inf).argmax()
        ]
    return np.repeat(classes[starts], np.diff(np.r_[moved, len(classes)]))


@kernel(allocates=False)
def _viterbi(
    scores: np.ndarray, costs: np.ndarray, totals: np.ndarray, changed: np.ndarray, path: np.ndarray
) -> None:
    best = 0
    for t in range(len(scores)):
        path[t], top, floor = best, totals[best], -costs[t]  # the class to come from, for now
        best = 0
        for c in range(len(totals)):
            changed[t, c] = totals[c] - top < floor
            totals[c] = (floor if changed[t, c] else totals[c] - top) + scores[t, c]
            best = c if totals[c] > totals[best] else best
    for t in range(len(scores) - 1, -1, -1):
        before = path[t] if changed[t, best] else best
        path[t], best = best, before


@kernel(allocates=False)
def _follow(
    scores: np.ndarray, cost: float, totals: np.ndarray, current: int, path: np.ndarray
) -> None:
    for t in range(len(scores)):
        best = 0
        for c in range(len(totals)):
            totals[c] = (totals[c] if totals[c] > -cost else -cost) + scores[t, c]
            best = c if totals[c] > totals[best] else best
        if current < 0 or totals[best] > totals[current] + cost / 2:
            current = best
        path[t], top = current, totals[best]
        for c in range(len(totals)):
            totals[c] -= top
