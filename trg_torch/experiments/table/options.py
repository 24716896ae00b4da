"""The settings of the result table. Light enough for ``--help``."""

from dataclasses import dataclass, field


@dataclass
class TableOptions:
    """The paper's result table on the video.

    Args:
        labels: The label budgets.
        draws: Repetitions. Draw d takes the seed plus d, for the video and for the labels.
        gradients: Add a column for diffusion on gradient features.
        learning_rates: The network's rates, of which validation digits choose one a budget.
        max_steps: The most Adam steps that the network may take.
    """

    labels: list[int] = field(default_factory=lambda: [32400, 16200, 8100, 3240, 1620, 320, 30])
    draws: int = 3
    gradients: bool = True
    learning_rates: list[float] = field(default_factory=lambda: [0.001, 0.004])
    max_steps: int = 2000
