"""The settings of a sweep. Light enough for ``--help``."""

from dataclasses import dataclass
from typing import Literal

Axis = Literal[
    "labels", "rho", "eta", "lam", "tau", "sigma", "rule", "epsilon", "adaptive_radius",
    "features", "rasta", "train_walk",
]  # fmt: skip


@dataclass
class SweepOptions:
    """Every combination of the lists. The flags of a single run set what is not swept.

    Args:
        rule: Rules, such as `[paper,reference]`.
        rho: Numbers of spatial neighbours. Diffusion has no use for them, and runs once.
        eta: Weights of the temporal edges.
        tau: Steps of the cell.
        lam: Values of λ.
        sigma: Widths of the spatial weights. Diffusion has no use for them, and runs once.
        epsilon: Radii of a node.
        adaptive_radius: Whether each node has its own radius.
        labels: Label counts, in all classes together.
        features: What the digits are compared by.
        rasta: Whether the vowels' spectrum is RASTA-filtered.
        train_walk: Training sequences over 0 and 1.
        test_walk: Test sequences over 0 and 1. Each gives a measure of its own.
        draws: Repetitions. Draw d takes the seed plus d, for the stream and for the labels.
        scored_on: validation holds out training data. first_tenth trains on the first 9% of the
            video and scores the next 1%.
        x: The setting along the horizontal axis. Default: the first that varies.
        lines: Settings that tell lines apart: the first by colour, the others by dashes.
        columns: The setting that varies over the columns of panels.
        rows: The setting that varies over the rows. Any left over get a picture for each value.
    """

    rule: list[Literal["diffusion", "paper", "reference"]] | None = None
    rho: list[int] | None = None
    eta: list[float] | None = None
    tau: list[float] | None = None
    lam: list[float] | None = None
    sigma: list[float] | None = None
    epsilon: list[float] | None = None
    adaptive_radius: list[bool] | None = None
    labels: list[int | Literal["all"]] | None = None
    features: list[Literal["pixels", "gradients"]] | None = None
    rasta: list[bool] | None = None
    train_walk: list[Literal["short", "medium", "long"]] | None = None
    test_walk: list[Literal["short", "long"]] | None = None
    draws: int = 1
    scored_on: Literal["test", "validation", "first_tenth"] = "test"
    x: Axis | None = None
    lines: list[Axis] | None = None
    columns: Axis | None = None
    rows: Axis | None = None
