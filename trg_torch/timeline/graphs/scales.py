"""All the graphs of one recording, built once for any labels."""

from __future__ import annotations

import numpy as np

from trg_torch.model import TRG
from trg_torch.readers.recording import Recording
from trg_torch.timeline.frames import read_signal
from trg_torch.timeline.graphs.building import build_views, windows_to_try
from trg_torch.timeline.graphs.mixture import FINER_BY, Mixture
from trg_torch.timeline.graphs.view import View
from trg_torch.timeline.grid import Grid, finest_hop, power_of_two
from trg_torch.timeline.signal import Projection, is_ordered


class Scales:
    """The single-frame graph of `model`, and graphs over windows of one length or of many.

    Attributes:
        in_order: Whether time is used: the frames follow each other, and `window` is not None.
        voters: The graphs that may get a weight.
    """

    def __init__(
        self, model: TRG, recording: Recording, projection: Projection, window: int | str | None
    ) -> None:
        length = len(recording)
        hop = finest_hop(length) if window == "auto" else 1
        if isinstance(window, int):
            hop = min(finest_hop(length), power_of_two(window / 4))
        self.signal, nodes = read_signal(model, recording, projection, hop)
        self.in_order = is_ordered(self.signal.columns) if window == "auto" else window is not None
        if hop > 1 and not self.in_order:  # a frame then cannot stand for its neighbours
            hop, nodes = 1, read_signal(model, recording, projection, 1)[1]
        assert nodes is not None
        grid, settings = Grid(self.signal.bounds, hop), model.settings
        self.frames = View(1, "frames", model.graph.view(), grid, nodes, settings)

        windows = windows_to_try(length, hop) if self.in_order else []
        if isinstance(window, int):
            windows = sorted({window, max(1, window // FINER_BY)} - {1})
        self.views = [self.frames, *build_views(self.signal, windows, hop, settings)]
        self.voters = [view for view in self.views if window in ("auto", None, view.window)]

    def mixture(self, labels: np.ndarray, num_classes: int) -> Mixture:
        finer = [view for view in self.views if view.kind != "movement"]
        return Mixture(self.voters, finer, self.signal, labels, num_classes, self.in_order)
