"""Many models on one graph: the geometry sees no labels, so a sweep builds it once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from trg_torch.model import TRG, frames_from_rest, run_online

GRAPH_SETTINGS = "epsilon", "sigma", "max_nodes", "adaptive_radius"


def graph_kind(model: TRG) -> tuple[Any, ...]:
    """Equal for the models that can share a graph."""
    return (
        model.rule == "reference",
        # After a merge, a longer list of neighbours need not begin with the shorter one.
        model.settings["max_nodes"] and model.learnt.neighbours,
        *(model.settings[name] for name in GRAPH_SETTINGS),
    )


class SharedGraph:
    """Feeds fresh `models` the same frames. Each gives exactly what it would give alone.

    They may differ in labels, in the cell, in `eta`, `gamma` and `rho`, and between the paper's
    rule and diffusion. The first one's features serve all. From here on they share one graph, so
    feed them through this class only.

    Attributes:
        seconds: The time that `partial_fit` has spent on each model, without the shared graph.
        diverged: The indices of the models that diverged in `partial_fit`. Their scores are NaN
            and their predictions None. In a sweep that is a result, not an error.
    """

    def __init__(self, models: Sequence[TRG]) -> None:
        kinds = set(map(graph_kind, models))
        if len(kinds) != 1 or any(model.graph.num_frames for model in models):
            raise ValueError(
                f"models that share a graph must be fresh, agree in {', '.join(GRAPH_SETTINGS)} "
                'and use rule="reference" all or none; with max_nodes, also agree in rule and rho'
            )
        self.models = list(models)
        self.graph = max(models, key=lambda model: model.learnt.neighbours).graph
        for model in models:
            model.graph, model.input_state = self.graph, models[0].input_state
        self.seconds = [0.0] * len(models)
        self.diverged: set[int] = set()

    def partial_fit(self, x: Any, labels: Sequence[Any]) -> list[Tensor]:
        """Each model's scores (T, C); `labels` holds one (T,) for each."""
        return run_online(self.models, x, labels, seconds=self.seconds, diverged=self.diverged)

    def predict_sequence(self, x: Any) -> list[Tensor | None]:
        """Each model's classes (T,) by the online pass, or None if it diverges on the way."""
        diverged = set(self.diverged)
        scores = run_online(
            self.models, x, [None] * len(self.models), dry_run=True, diverged=diverged
        )
        return [
            None if index in diverged else model.classify(scores[index])
            for index, model in enumerate(self.models)
        ]

    def predict(self, x: Any) -> list[Tensor | None]:
        """Each model's classes (N,) by nearest node."""
        graph, view = self.graph, self.graph.view()
        nodes = graph.nearest_nodes(frames_from_rest(self.models[0], x))
        return [
            None
            if index in self.diverged
            else model.classify(graph.as_tensor(model.learnt.values_at(view, nodes)))
            for index, model in enumerate(self.models)
        ]
