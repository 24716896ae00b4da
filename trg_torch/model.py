"""The learner: a graph, a cell and a rule."""

from __future__ import annotations

import gc
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.cell import LinearDynamicsCell
from trg_torch.checks.inputs import MAX_NEIGHBOURS, as_labels, number_between, whole_number
from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.features.encoding import has_state
from trg_torch.features.input_state import InputState
from trg_torch.graph import TemporalGraph
from trg_torch.kernels.cache import note_warm
from trg_torch.rules.base import Rule
from trg_torch.rules.diffusion.rule import DiffusionRule
from trg_torch.rules.diffusion.suggestions import suggest_nodes
from trg_torch.rules.dynamics import DynamicsCache, is_on_host
from trg_torch.rules.late_labels import label_holders
from trg_torch.rules.online import OnlineLearner, online_pass
from trg_torch.rules.paper import PaperRule
from trg_torch.storage import checkpoint
from trg_torch.storage.state import Journal

RULES = ("diffusion", "paper", "reference")


class TRG(nn.Module):
    """A classifier learnt from a stream in one online pass, from few labels.

    Inputs are tensors or arrays of any real dtype. Results are tensors on the model's device,
    and scores are float64. A DataFrame's columns are matched by name to the first one fed. A call
    that fails leaves the model as it was.

    Args:
        num_classes: The number of classes C.
        rule: "diffusion" solves for all node values at once. "paper" is the update as printed,
            and "reference" the one in the authors' program.
        epsilon: The radius of a node, or "auto" to estimate it as the stream begins.
        roots: The cell's characteristic roots.
        tau: The cell's step; by default 12, and 2 for diffusion.
        lam: The cell's λ. The smaller |λ|, the stronger each error acts.
        eta: The weight of temporal edges.
        gamma: The weight of spatial edges; by default 1 − eta.
        rho: The spatial neighbours of the paper's rules. Diffusion uses 10.
        sigma: The width of the paper's spatial weights, or "auto". Diffusion has no use for it.
        max_nodes: Merge close nodes, with their labels, rather than grow past this many.
        adaptive_radius: Give each node its own radius, which narrows where frames are dense.
        features: A module that maps a batch of raw frames to vectors (T, D). It is run in eval
            mode and is not trained. It may carry a state: see `trg_torch.features`.

    >>> x = torch.tensor([[0.0], [0.2], [0.4], [0.6], [5.0], [5.2], [5.4], [5.6]])
    >>> model = TRG(num_classes=2)
    >>> scores = model.partial_fit(x, torch.tensor([0, -1, -1, -1, -1, -1, -1, 1]))
    >>> model.predict(torch.tensor([[0.5], [4.9]]))
    tensor([0, 1])
    """

    def __init__(
        self,
        num_classes: int,
        rule: str = "diffusion",
        epsilon: float | str = "auto",
        *,
        roots: Sequence[complex] = (-0.1, -6.0, -6.5, -7.4),
        tau: float | None = None,
        lam: float = 0.01,
        eta: float = 0.5,
        gamma: float | None = None,
        rho: int = 5,
        sigma: float | str = "auto",
        max_nodes: int | None = None,
        adaptive_radius: bool = False,
        features: nn.Module | None = None,
    ) -> None:
        super().__init__()
        if rule not in RULES:
            raise ValueError(f"rule must be one of {', '.join(RULES)}; got {rule!r}")
        if features is not None and not isinstance(features, nn.Module):
            raise ValueError(f"features must be a torch.nn.Module or None, got {features!r}")
        num_classes = whole_number("num_classes", num_classes, 1, MAX_CLASSES)
        self.rule = str(rule)
        eta = number_between("eta", eta, 0, 1)
        gamma = 1 - eta if gamma is None else number_between("gamma", gamma, 0, 1e6)
        rho = whole_number("rho", rho, 0, MAX_NEIGHBOURS)
        tau = (2.0 if rule == "diffusion" else 12.0) if tau is None else tau

        self.features = features
        self.input_state = InputState()
        self.cell = LinearDynamicsCell(roots, tau, lam)
        self.cell_constants = DynamicsCache()
        shape, reference = (num_classes, self.cell.order), rule == "reference"
        self.learnt: Rule = (
            DiffusionRule(*shape, eta=eta, gamma=gamma)
            if rule == "diffusion"
            else PaperRule(*shape, eta=eta, gamma=gamma, rho=rho, reference=reference)
        )
        self.graph = TemporalGraph(
            epsilon,
            sigma=sigma,
            neighbours=self.learnt.neighbours,
            max_nodes=max_nodes,
            adaptive_radius=adaptive_radius,
            reference=reference,
        )
        self._settings = {
            "rule": self.rule,
            "epsilon": "auto" if isinstance(epsilon, str) else self.graph.epsilon,
            "roots": [
                complex(root) if complex(root).imag else complex(root).real for root in roots
            ],
            "tau": float(tau),
            "lam": float(lam),
            "eta": eta,
            "gamma": gamma,
            "rho": rho,
            "sigma": "auto" if isinstance(sigma, str) else self.graph.sigma,
            "max_nodes": None if max_nodes is None else int(max_nodes),
            "adaptive_radius": bool(adaptive_radius),
        }

    @property
    def num_classes(self) -> int:
        return self.learnt.num_classes

    @property
    def column_names(self) -> tuple[str, ...] | None:
        """Those of the first DataFrame that was fed, or None."""
        return self.input_state.record.columns

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, without `features`."""
        return {"num_classes": self.num_classes, **self._settings}

    @property
    def values(self) -> Tensor:
        """(M, C): each node's score for each class, from all that was fed."""
        return self.graph.as_tensor(self._values().copy())

    @property
    def label_counts(self) -> Tensor:
        """(M, C): how many labels of each class each node has had."""
        return self.graph.as_tensor(self.learnt.label_counts.copy())

    @property
    def state(self) -> Tensor:
        """(C, order): the cell's state after the latest frame."""
        return self.graph.as_tensor(self.learnt.carried.state.copy())

    def partial_fit(self, x: Any, y: Any = None) -> Tensor:
        """Learn from the next frames `x` (T, D) with labels `y` (T,), -1 for unlabelled.

        Returns scores (T, C), each from the stream up to that frame, before its own label. They
        do not depend on how the stream is cut into calls.
        """
        (scores,) = run_online([self], x, [y])
        self.graph.review_epsilon(len(scores))
        return scores

    def mark_break(self) -> None:
        """Let the next frame begin another recording: the cell and the features start from rest."""
        self.graph.mark_break()
        self.input_state.record.carried = None
        self.learnt.carried.state = np.zeros_like(self.learnt.carried.state)

    def add_labels(self, x: Any, y: Any) -> None:
        """Give the labels `y` (N,) to the nodes nearest to `x` (N, D). The stream does not move.

        Rows labelled -1 are skipped. For features with a state, `x` is a run of frames from rest.
        """
        _, frames, classes = self._labelled_frames(x, y)
        if len(frames) and not self.graph.num_nodes:
            raise ValueError(
                "the model has no nodes to label yet; feed frames to partial_fit first"
            )
        count_labels(self, self.graph.nearest_nodes(frames), classes, 1)

    def remove_labels(self, x: Any, y: Any) -> None:
        """Take back the labels `y` (N,) that frames like `x` were given, in time or late."""
        rows, frames, classes = self._labelled_frames(x, y)
        graph, nodes = self.graph, self.graph.nearest_nodes(frames)
        if graph.num_nodes:
            counts = self.learnt.label_counts
            nodes = label_holders(graph.view(), graph.epsilon, counts, frames, nodes, classes)
        if (nodes < 0).any():
            first = nodes.argmin()
            raise ValueError(
                f"there is no label {classes[first]} to take back at row {rows[first]} of x; pass "
                "the frames and labels as they were given, each once"
            )
        count_labels(self, nodes, classes, -1)

    def add_class(self) -> int:
        """Make room for one more class, and return its number."""
        if self.num_classes == MAX_CLASSES:
            raise ValueError(f"a model has at most {MAX_CLASSES:,} classes; join some of them")
        with Journal(self.learnt.parts()):
            self.learnt.add_class()
        return self.num_classes - 1

    def predict_sequence(self, x: Any) -> Tensor:
        """The scores (T, C) that `partial_fit(x)` would give, leaving the model as it was."""
        return run_online([self], x, [None], dry_run=True)[0]

    def decision_function(self, x: Any) -> Tensor:
        """Scores (N, C): the values of the node nearest to each row of `x` (N, D).

        For features with a state, `x` is a stream of its own, from rest.
        """
        nodes = self.graph.nearest_nodes(frames_from_rest(self, x))
        return self.graph.as_tensor(self.learnt.values_at(self.graph.view(), nodes))

    def forward(self, x: Any) -> Tensor:
        """The same as `decision_function`."""
        return self.decision_function(x)

    def predict(self, x: Any) -> Tensor:
        """Classes (N,) by nearest node; -1 where no label has reached it."""
        return self.classify(self.decision_function(x))

    def classify(self, scores: Tensor) -> Tensor:
        """The best class that has had a label, for scores (..., C); -1 where all scores are 0."""
        unseen = torch.from_numpy(self.learnt.carried.class_labels == 0).to(scores.device)
        best = scores.masked_fill(unseen, -torch.inf).argmax(-1)
        return best.masked_fill((scores == 0).all(-1), -1)

    def suggest_labels(self, k: int) -> Tensor:
        """The `k` stream positions most worth labelling next, best first.

        Positions count every frame fed so far, from 0. There are fewer than `k` if fewer nodes
        are unlabelled.
        """
        k = whole_number("k", k, 0, 2**62)
        view = self.graph.view()
        labelled = self.learnt.label_counts.sum(1) > 0
        if k == 0 or labelled.all():
            return self.graph.as_tensor(np.zeros(0, np.int64))
        nodes = suggest_nodes(view, labelled, self._values(), k)
        return self.graph.as_tensor(view.first_frame[nodes])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings, the features and all stream state to `path`, atomically."""
        checkpoint.write(checkpoint.describe(self), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, features: nn.Module | None = None) -> TRG:
        """Read, onto the CPU, a model from `save`, from `train.py` or from a Lightning Trainer.

        The library's own feature modules are rebuilt. For an encoder of your own, pass a fresh
        one as `features`, and it gets the saved weights.
        """
        content = checkpoint.read(path)
        model = checkpoint.rebuild(cls, content, path, features)
        if "segmenter" in content and "run" not in content:
            _complete_from_segmenter(model, content["segmenter"], path)
        return model

    def extra_repr(self) -> str:
        return f"num_classes={self.num_classes}, rule={self.rule!r}"

    def _values(self) -> np.ndarray:
        return self.learnt.values(self.graph.view())

    def _labelled_frames(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of `x` that have a label, their vectors and their classes."""
        if y is None:
            raise ValueError("y is None; pass one class index a frame, and -1 for unlabelled")
        frames = frames_from_rest(self, x)
        labels = as_labels(y, len(frames), self.num_classes)
        rows = np.flatnonzero(labels >= 0)
        return rows, frames[rows], labels[rows]

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # The cell's constants are noted as they leave the host, and so never read back.
        known = is_on_host(self.cell) or self.cell_constants.is_current(self.cell)
        constants = self.cell_constants.read(self.cell) if known else None
        super()._apply(fn, recurse)
        self.cell_constants = DynamicsCache()
        if constants is not None:
            self.cell_constants.remember(self.cell, constants)
        return self

    def _load_from_state_dict(
        self,
        state_dict: dict[str, Any],
        prefix: str,
        metadata: Any,
        strict: bool,
        missing: list[str],
        unexpected: list[str],
        errors: list[str],
    ) -> None:
        self.cell_constants = DynamicsCache()
        if not has_state(self.features):
            strays = [key for key in state_dict if key.startswith(f"{prefix}input_state.")]
            unexpected += strays
            for key in strays:
                del state_dict[key]
        super()._load_from_state_dict(
            state_dict, prefix, metadata, strict, missing, unexpected, errors
        )


def frames_from_rest(model: TRG, x: Any) -> np.ndarray:
    """`x` as the graph sees it (N, D), taken as a stream of its own."""
    return model.graph.as_frames(model.input_state.from_rest(model.features, x, model.graph.device))


def _complete_from_segmenter(model: TRG, saved: dict[str, Any], path: object) -> None:
    """In format 2, `Segmenter.save` kept the nodes' classes beside a model without labels."""
    shares = saved["predictor"].get("readout", {}).get("frame_shares")
    if shares is not None and not model.learnt.label_counts.any():
        while model.num_classes < shares.shape[1]:
            model.add_class()
        nodes = np.flatnonzero(shares.numpy().any(1))
        count_labels(model, nodes, shares.numpy()[nodes].argmax(1), 1)
    if not model.learnt.label_counts.any():
        raise ValueError(
            f"{path} holds a Segmenter that has had no labels; open it with Segmenter.load"
        )
    if (saved.get("layout") or saved["predictor"].get("layout") or {}).get("scaling"):
        warnings.warn(
            f"the TRG in {path} takes columns that are scaled as in its Segmenter's layout; for "
            "the columns as they are, open it with Segmenter.load",
            stacklevel=3,
        )


def count_labels(model: TRG, nodes: np.ndarray, classes: np.ndarray, step: int) -> None:
    """Add `step`, 1 or -1, to each node's labels of its class."""
    if len(nodes):
        with Journal(model.learnt.parts()) as journal:
            model.learnt.count_labels(model.graph.view(), nodes, classes, step, journal)


def run_online(
    models: Sequence[TRG], x: Any, labels: Sequence[Any], *, dry_run: bool = False, **options: Any
) -> list[Tensor]:
    """The scores (T, C) of `models` that share the first one's graph and features.

    It changes all of them or, on an error or in a dry run, none. `options` go to `online_pass`.
    """
    graph, features, input_state = models[0].graph, models[0].features, models[0].input_state
    device = graph.device
    rules = [part for model in models for part in model.learnt.parts()]
    with Journal([input_state.record, *graph.parts(), *rules], dry_run=dry_run) as journal:
        frames = graph.as_frames(input_state.advance(features, x, device))
        learners = [
            _learner(model, y, len(frames)) for model, y in zip(models, labels, strict=True)
        ]
        scores = online_pass(graph, frames, learners, journal, **options)
        return [torch.from_numpy(model_scores).to(device) for model_scores in scores]


def _learner(model: TRG, y: Any, length: int) -> OnlineLearner:
    rule, cell = model.learnt, model.cell_constants.read(model.cell)
    classes, order = rule.carried.state.shape
    if cell.kick.shape != (order,):
        raise ValueError(
            f"the cell has {cell.kick.size} roots but the model was built for {order}; "
            "pass the roots to TRG"
        )
    return OnlineLearner(rule, cell, as_labels(y, length, classes))


def warm_up() -> None:
    """Load or compile the kernels that a default run needs, so that no later call waits."""
    # Two clusters, of which the labels reach only one, make the solve take all its steps.
    frames = np.random.default_rng(0).standard_normal((80, 2)).astype(np.float32)
    frames[:40] += 100
    labels = np.full(len(frames), -1)
    labels[[70, 75]] = 0, 1
    collecting = gc.isenabled()
    gc.disable()  # the compiler makes so many objects that collections take a tenth of its time
    try:
        model = TRG(2)
        model.partial_fit(frames, labels)
        model.predict(frames)
    finally:
        if collecting:
            gc.enable()
    note_warm("trg_torch.checks", "trg_torch.graph", "trg_torch.rules")
