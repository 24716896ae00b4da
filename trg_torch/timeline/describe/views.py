"""Views: the features of one scale in a few dimensions, in which distances mean something."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trg_torch.progress import tracked
from trg_torch.timeline import tuning
from trg_torch.timeline.describe.columns import principal_axes
from trg_torch.timeline.describe.description import Description

_SHORTEST_MOVEMENT = 4
_SAMPLE = 2048


@dataclass(eq=False)
class View:
    """The features of the scale with that index, times `axes` (F, d).

    Attributes:
        kind: Which statistics it compares: "level", "all", or "movement", which is blind to level
            and sign, and so to how a sensor is worn.
    """

    scale: int
    kind: str
    axes: np.ndarray

    def points(self, description: Description) -> np.ndarray:
        """(n, d) for the rows of its scale."""
        return description.scales[self.scale].features @ self.axes


def fit_views(description: Description) -> list[View]:
    views = []
    for index, scale in enumerate(tracked(description.scales, "Choosing views")):
        kinds = {"level": {"level": 1.0}} if index == 0 else {}
        if scale.window > 1:
            kinds["all"] = tuning.POSTURE | tuning.MOVEMENT
        if scale.window >= _SHORTEST_MOVEMENT:
            kinds["movement"] = tuning.MOVEMENT
        for kind, counts_for in kinds.items():
            weights = np.zeros(scale.features.shape[1], np.float32)
            for name in counts_for.keys() & scale.groups.keys():
                columns = scale.groups[name]
                weights[columns] = counts_for[name] / (columns.stop - columns.start) ** 0.5
            # Levels keep their relative sizes, or weak components would count as much as strong.
            sizes = scale.deviations[scale.groups["level"]]
            weights[scale.groups["level"]] *= sizes / np.sqrt(np.mean(sizes**2))
            used = np.flatnonzero(weights)
            sample = scale.features[:: len(scale.features) // _SAMPLE + 1, used] * weights[used]
            principal = principal_axes(sample, tuning.COMPONENTS)
            axes = np.zeros((len(weights), principal.shape[1]), np.float32)
            axes[used] = weights[used, None] * principal
            views.append(View(index, kind, axes))
    return views
