"""The learner: a graph, a cell and a rule."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from trg_torch.cell import LinearDynamicsCell
from trg_torch.checks.inputs import MAX_NEIGHBOURS, as_labels, number_between, whole_number
from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.features.encoding import encode
from trg_torch.graph import TemporalGraph
from trg_torch.kernels.cache import note_warm
from trg_torch.rules.base import Dynamics, Rule
from trg_torch.rules.diffusion.rule import DiffusionRule
from trg_torch.rules.diffusion.suggestions import suggest_nodes
from trg_torch.rules.online import Learner, online_pass
from trg_torch.rules.paper import PaperRule
from trg_torch.storage import checkpoint

RULES = ("diffusion", "paper", "reference")


class TRG(nn.Module):
    """A classifier learnt from a stream in one online pass, from few labels.

    Inputs are tensors or arrays of any real dtype. Results are tensors on the model's device,
    and scores are float64. A call that fails leaves the model as it was.

    Args:
        num_classes: The number of classes C.
        rule: "diffusion" solves for all node values at once. "paper" is the update as printed,
            and "reference" the one in the authors' program.
        epsilon: The radius of a node, or "auto" to estimate it as the stream begins.
        roots: The cell's characteristic roots.
        tau: The cell's step; by default 12, and 2 for diffusion.
        lam: The cell's λ. The smaller |λ|, the harder each error strikes.
        eta: The weight of temporal edges.
        gamma: The weight of spatial edges; by default 1 − eta.
        rho: The spatial neighbours of the paper's rules. Diffusion uses 10.
        sigma: The width of the paper's spatial weights, or "auto". Diffusion has no use for it.
        max_nodes: Merge close nodes, with their labels, rather than grow past this many.
        adaptive_radius: Give each node its own radius, which narrows where frames are dense.
        features: A module that maps a batch of raw frames to vectors (T, D). It is run in eval
            mode and is not trained.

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
        self.num_classes = whole_number("num_classes", num_classes, 1, MAX_CLASSES)
        self.rule = str(rule)
        eta = number_between("eta", eta, 0, 1)
        gamma = 1 - eta if gamma is None else number_between("gamma", gamma, 0, 1e6)
        rho = whole_number("rho", rho, 0, MAX_NEIGHBOURS)
        tau = (2.0 if rule == "diffusion" else 12.0) if tau is None else tau

        self.features = features
        self.cell = LinearDynamicsCell(roots, tau, lam)
        shape, reference = (self.num_classes, self.cell.order), rule == "reference"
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
            "num_classes": self.num_classes,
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
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, without `features`."""
        return dict(self._settings)

    @property
    def values(self) -> Tensor:
        """(M, C): each node's score for each class, from all that was fed."""
        return self.graph._tensor(self._values().copy())

    @property
    def label_counts(self) -> Tensor:
        """(M, C): how many labels of each class each node has had."""
        return self.graph._tensor(self.learnt.memory.arrays()["labels"].copy())

    @property
    def state(self) -> Tensor:
        """(C, order): the cell's state after the latest frame."""
        return self.graph._tensor(self.learnt.carried.state.copy())

    def partial_fit(self, x: Any, y: Any = None) -> Tensor:
        """Learn from the next frames `x` (T, D) with labels `y` (T,), -1 for unlabelled.

        Returns scores (T, C), each from the stream up to that frame, before its own label. They
        do not depend on how the stream is cut into calls.
        """
        frames = self._frames(x)
        (scores,) = online_pass(self.graph, frames, [self._learner(y, frames)], rehearsal=False)
        self.graph._review_epsilon(len(frames))
        return self.graph._tensor(scores)

    def predict_sequence(self, x: Any) -> Tensor:
        """The scores (T, C) that `partial_fit(x)` would give, leaving the model as it was."""
        frames = self._frames(x)
        (scores,) = online_pass(self.graph, frames, [self._learner(None, frames)], rehearsal=True)
        return self.graph._tensor(scores)

    def decision_function(self, x: Any) -> Tensor:
        """Scores (N, C): the values of the node nearest to each row of `x` (N, D)."""
        return self._scores_at(self.graph._nearest(self._frames(x)))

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
        growth = self.graph._growth
        labelled = self.learnt.memory.arrays()["labels"].sum(1) > 0
        if k == 0 or labelled.all():
            return self.graph._tensor(np.zeros(0, np.int64))
        nodes = suggest_nodes(growth, labelled, self._values(), k)
        return self.graph._tensor(growth.nodes.first_frame[nodes])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings, the features and all stream state to `path`, atomically."""
        checkpoint.write(checkpoint.describe(self), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, features: nn.Module | None = None) -> TRG:
        """Read, onto the CPU, a model from `save`, from `train.py` or from a Lightning Trainer.

        The library's own feature modules are rebuilt. For an encoder of your own, pass a fresh
        one as `features`, and it gets the saved weights.
        """
        return checkpoint.rebuild(cls, checkpoint.read(path), path, features)

    def extra_repr(self) -> str:
        return f"num_classes={self.num_classes}, rule={self.rule!r}"

    def _frames(self, x: Any) -> np.ndarray:
        if self.features is not None:
            x = encode(self.features, x, self.graph.device)
        return self.graph._checked(x)

    def _learner(self, y: Any, frames: np.ndarray) -> Learner:
        step, readout, kick = (
            np.ascontiguousarray(part.numpy(force=True)) for part in self.cell.discrete()
        )
        if len(kick) != self.learnt.carried.state.shape[1]:
            raise ValueError(
                f"the cell has {len(kick)} roots but the model was built for "
                f"{self.learnt.carried.state.shape[1]}; pass the roots to TRG"
            )
        dynamics = Dynamics(step, readout, kick, self.cell.tau, self.cell.lam)
        return Learner(self.learnt, dynamics, as_labels(y, len(frames), self.num_classes))

    def _values(self) -> np.ndarray:
        return self.learnt.values(self.graph._growth)

    def _scores_at(self, nodes: np.ndarray) -> Tensor:
        if not self.graph.num_nodes:
            return self.graph._tensor(np.zeros((len(nodes), self.num_classes)))
        return self.graph._tensor(self._values()[nodes])


def warm_up() -> None:
    """Load or compile the kernels that a default run needs, so that no later call waits."""
    frames = np.random.default_rng(0).standard_normal((80, 2)).astype(np.float32)
    labels = np.full(len(frames), -1)
    labels[[70, 75]] = 0, 1
    model = TRG(2)
    model.partial_fit(frames[:-1], labels[:-1])
    model.partial_fit(frames[-1:])
    model.predict(frames)
    note_warm("trg_torch.checks", "trg_torch.graph", "trg_torch.rules")
