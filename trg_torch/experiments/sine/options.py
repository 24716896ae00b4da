"""Settings of the one-dimensional experiments, light enough to import for ``--help``."""

import re
from dataclasses import dataclass, field, fields
from typing import Literal, TypeVar


@dataclass
class SineRun:
    """One online pass over a periodic signal.

    Args:
        signal: sine is x = sin t, y = 2x − 1; cosine is x = −3 cos t, y = x + 3.
        tau: Sampling step of the signal.
        cell_tau: The cell's own step τ'. Above tau, it speeds the cell up.
        lam: Regularisation weight λ. Negative for an operator of odd order.
        roots: Characteristic roots of the cell. Unused if alpha is given.
        alpha: Coefficients of the operator P, constant term first, in place of roots.
        theta: Dissipation θ. Needs alpha.
        mu: Weight μ of the function's own square. Needs alpha.
        initial: The function and its derivatives at the start, one per root. Default: zeros.
        epochs: Supervised passes over the period.
        free_epochs: Further passes with the supervision switched off.
        shuffle: When to permute the samples. Shuffled runs use finite differences for b.
        seed: Seed of the permutations.
    """

    signal: Literal["sine", "cosine"] = "sine"
    tau: float = 0.1
    cell_tau: float = 1.0
    lam: float = -3.0
    roots: list[float] = field(default_factory=lambda: [-0.001, -0.999])
    alpha: list[float] | None = None
    theta: float = 1.0
    mu: float = 0.0
    initial: list[float] | None = None
    epochs: int = 10
    free_epochs: int = 0
    shuffle: Literal["never", "once", "every_epoch"] = "never"
    seed: int = 0


@dataclass
class SineOptions(SineRun):
    """The one-dimensional study.

    Args:
        runs: Named runs, each with its own settings, in place of the single run.
    """

    runs: dict[str, SineRun] = field(default_factory=dict)

    def named_runs(self) -> dict[str, SineRun]:
        return _named("sine", self, SineRun(), self.runs)


@dataclass
class CausalityRun:
    """One comparison of the online pass with the global solutions.

    Args:
        signal: sine is x = sin t, y = 2x − 1; cosine is x = −3 cos t, y = x + 3.
        tau: Sampling step of the signal.
        cell_tau: The cell's own step τ'. Default: tau.
        lam: Regularisation weight λ.
        alpha: Coefficients of the operator P, constant term first.
        theta: Dissipation θ.
        mu: Weight μ of the function's own square.
        epochs: Online passes over the period.
    """

    signal: Literal["sine", "cosine"] = "sine"
    tau: float = 0.1
    cell_tau: float | None = None
    lam: float = -10.0
    alpha: list[float] = field(default_factory=lambda: [0.999, 1.0])
    theta: float = 1.0
    mu: float = 0.0
    epochs: int = 30


@dataclass
class CausalityOptions(CausalityRun):
    """Causal against non-causal solutions.

    Args:
        runs: Named runs, each with its own settings, in place of the single run.
    """

    runs: dict[str, CausalityRun] = field(default_factory=dict)

    def named_runs(self) -> dict[str, CausalityRun]:
        return _named("causality", self, CausalityRun(), self.runs)


Run = TypeVar("Run", SineRun, CausalityRun)


def _named(section: str, single: Run, default: Run, runs: dict[str, Run]) -> dict[str, Run]:
    if not runs:
        return {section: single}
    for name in (setting.name for setting in fields(default)):
        if getattr(single, name) != getattr(default, name):
            raise ValueError(
                f"{section}.{name} has no effect beside {section}.runs: set it inside each run"
            )
    for name in runs:
        if not re.fullmatch(r"\w[\w.-]*", str(name)):
            raise ValueError(f"a run names its files: use letters, digits, _ and -, not {name!r}")
    return runs
