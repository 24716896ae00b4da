"""All that is known of a recording before any label: its features, their views and their graphs."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from trg_torch.progress import tracked
from trg_torch.readers.recording import Recording
from trg_torch.rules.diffusion.affinity import edge_factors
from trg_torch.timeline import tuning
from trg_torch.timeline.describe.columns import Projection
from trg_torch.timeline.describe.description import Describer
from trg_torch.timeline.describe.views import fit_views
from trg_torch.timeline.grid import Grid
from trg_torch.timeline.inputs import bounds_of
from trg_torch.timeline.score.diffusion import Graph


class Survey:
    """Built once, it serves any labels.

    Args:
        columns: (T, d), what `projection` makes of the `recording`.
        window: The one length in frames, to each side, at which graphs are built, or None for all.
        settings: Those of `TRG`, of which `eta`, `gamma` and `max_nodes` shape the graphs.
    """

    def __init__(
        self,
        recording: Recording,
        projection: Projection,
        columns: np.ndarray,
        window: float | None,
        settings: dict[str, Any],
        device: torch.device,
    ) -> None:
        self.projection, self.columns = projection, columns
        self.describer = describer = Describer.plan(columns, window)
        self.grid = grid = Grid(bounds_of(recording), describer.hop)
        self.description = description = describer.describe(columns, grid, device)
        self.views = fit_views(description)
        most = min(tuning.NODES, settings["max_nodes"] or tuning.NODES)
        factors = edge_factors(settings["eta"], settings["gamma"])
        wanted = [view for view in self.views if window in (None, describer.windows[view.scale])]
        self.graphs = [
            Graph(view, description, grid.opens_part, most, factors)
            for view in tracked(wanted, "Building graphs")
        ]
