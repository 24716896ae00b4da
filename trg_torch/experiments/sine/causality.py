"""Causal against non-causal: the online pass beside solutions that see the whole period."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trg_datasets.sine import SineWave
from trg_torch.cell import LinearDynamicsCell
from trg_torch.experiments.sine import periodic
from trg_torch.experiments.sine.functional import Functional
from trg_torch.experiments.sine.green import (
    GreenFunction,
    log_inequality,
    paper_system,
    solve_periodic,
)
from trg_torch.experiments.sine.online_pass import online_pass
from trg_torch.experiments.sine.options import CausalityOptions, CausalityRun
from trg_torch.experiments.sine.tables import summarise, write_columns
from trg_torch.report.dynamics_plots import plot_causality

# The Green's function systems are dense in the samples.
MAX_SAMPLES = 3200

_HEADINGS = {
    "functional_causal": "Phi causal",
    "functional_noncausal": "non-causal",
    "functional_minimum": "minimum",
    "online_gap": "online gap",
    "spectral_radius": "radius",
    "inequality_holds": "inequality",
    "smallest_stable_lam": "min |lam|",
}


@dataclass
class Comparison:
    """The numbers of one run, and its curves as groups of named columns."""

    numbers: dict[str, Any]
    solutions: dict[str, np.ndarray]
    green: dict[str, np.ndarray]
    convergence: dict[str, np.ndarray]
    stability: dict[str, np.ndarray]


def compare(settings: CausalityRun) -> Comparison:
    """Solve one period in every way, and test the online pass against the result."""
    data = SineWave(settings.signal, tau=settings.tau)
    if len(data) > MAX_SAMPLES:
        raise ValueError(f"{len(data):,} samples exceed the limit of {MAX_SAMPLES:,}: raise tau")
    if settings.theta < 0:
        raise ValueError(f"the dissipation theta cannot be negative, got {settings.theta}")
    y, b = data.y[:, 0].numpy(), data.b.numpy()
    tau = settings.tau if settings.cell_tau is None else settings.cell_tau
    functional = Functional(settings.alpha, settings.theta, settings.mu, tau, settings.lam, y, b)
    cell, period = functional.cell, functional.period
    roots = np.array(cell.roots)
    greens = {
        "causal": GreenFunction(roots, causal=True),
        "noncausal": GreenFunction(roots, causal=False),
    }
    growth_rates = np.where(greens["noncausal"].backward, np.abs(roots.real), roots.real)
    if growth_rates.max() * period > 600:
        raise ValueError(
            f"a Green's function overflows within the period of {period:g}: lower cell_tau or theta"
        )
    solutions = {name: solve_periodic(g, y, functional.gains, tau) for name, g in greens.items()}
    if settings.lam > 0 and settings.mu >= 0:
        solutions["minimum"] = functional.minimum()
    causal = solutions["causal"].values
    online = online_pass(cell, data, settings.epochs).predictions
    gaps = np.abs(online - causal).max(axis=1)

    def build(size: float) -> LinearDynamicsCell:
        lam = float(np.copysign(size, settings.lam))
        return LinearDynamicsCell.from_operator(
            settings.alpha, settings.theta, settings.mu, tau, lam
        )

    curve = periodic.stability_curve(build, b)
    inequality = log_inequality(roots, settings.lam * settings.alpha[-1] ** 2, len(y), period)
    numbers: dict[str, Any] = {
        "lam": settings.lam,
        "num_samples": len(y),
        "online_gap": float(gaps[-1]),
        "noncausal_gap": _gap(solutions["noncausal"].values, causal),
        "shooting_gap": _gap(periodic.solve_boundary_problem(cell, y, b).values, causal),
        "spectral_radius": periodic.spectral_radius(cell, b),
        "smallest_stable_lam": periodic.smallest_stable_lam(build, b, curve),
        "log10_inequality": inequality,
        "inequality_holds": inequality < 0,
    }
    for name in ("causal", "noncausal", "minimum"):
        solution = solutions.get(name)
        numbers[f"functional_{name}"] = functional(solution) if solution else None
        numbers[f"mse_{name}"] = float(np.mean((solution.values - y) ** 2)) if solution else None
    for name, green in greens.items():
        matrix, right = paper_system(green, y, functional.gains, tau)
        numbers[f"paper_condition_{name}"] = float(np.linalg.cond(matrix))
        numbers[f"paper_gap_{name}"] = _gap(np.linalg.solve(matrix, right)[: len(y)], causal)

    lags = np.linspace(-period, period, 801)
    return Comparison(
        numbers,
        solutions={"time": (np.arange(len(y)) + 0.5) * tau, "target": y, "online": online[-1]}
        | {name: solution.values for name, solution in solutions.items()},
        green={"time": lags} | {name: green(lags) for name, green in greens.items()},
        convergence={"epoch": np.arange(1, len(gaps) + 1), "gap": gaps},
        stability={"lam_size": periodic.LAM_SIZES, "log10_radius": curve},
    )


def run(options: CausalityOptions, output: Path) -> dict[str, Any]:
    """Run the comparisons, write tables and figures to ``output``, and return the numbers."""
    results = {name: compare(settings) for name, settings in options.named_runs().items()}
    for name, result in results.items():
        curves = {
            "solutions": result.solutions,
            "green": result.green,
            "convergence": result.convergence,
            "stability": result.stability,
        }
        for kind, columns in curves.items():
            write_columns(output / f"{name}_{kind}.csv", **columns)
        plot_causality(output / f"{name}.png", title=name, lam=result.numbers["lam"], **curves)
    rows = {name: result.numbers for name, result in results.items()}
    return summarise(rows, output / "summary.csv", _HEADINGS)


def _gap(values: np.ndarray, reference: np.ndarray) -> float:
    return float(np.abs(values - reference).max())
