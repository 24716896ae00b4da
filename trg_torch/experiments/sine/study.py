"""The paper's one-dimensional study: a cell tracks a periodic target."""

from pathlib import Path
from typing import Any

import numpy as np

from trg_datasets.sine import SineWave
from trg_torch.cell import LinearDynamicsCell
from trg_torch.experiments.sine.online_pass import OnlinePass, online_pass
from trg_torch.experiments.sine.options import SineOptions, SineRun
from trg_torch.experiments.sine.periodic import spectral_radius
from trg_torch.experiments.sine.tables import summarise, write_columns
from trg_torch.report.dynamics_plots import plot_impulse_response, plot_online_pass, plot_signal

_HEADINGS = {
    "lam": "lam",
    "cell_tau": "tau'",
    "epochs": "epochs",
    "mse": "last MSE",
    "spectral_radius": "radius",
    "converges": "converges",
}


def build_cell(settings: SineRun) -> LinearDynamicsCell:
    if settings.alpha is not None:
        return LinearDynamicsCell.from_operator(
            settings.alpha, settings.theta, settings.mu, settings.cell_tau, settings.lam
        )
    if (settings.theta, settings.mu) != (SineRun.theta, SineRun.mu):
        raise ValueError("theta and mu belong to an operator: give alpha too, or only roots")
    return LinearDynamicsCell(settings.roots, settings.cell_tau, settings.lam)


def simulate(settings: SineRun) -> tuple[OnlinePass, dict[str, Any]]:
    """Make one pass and measure it. The MSE is that of the last supervised epoch."""
    cell = build_cell(settings)
    result = online_pass(
        cell,
        SineWave(settings.signal, tau=settings.tau),
        settings.epochs,
        free_epochs=settings.free_epochs,
        initial=settings.initial,
        shuffle=settings.shuffle,
        seed=settings.seed,
    )
    # A new order in every epoch leaves no period, and so no one-period map.
    radius = None if settings.shuffle == "every_epoch" else spectral_radius(cell, result.b[-1])
    return result, {
        "lam": settings.lam,
        "cell_tau": settings.cell_tau,
        "num_samples": result.x.shape[1],
        "epochs": settings.epochs,
        "mse": float(result.mse[: settings.epochs][-1]),
        "final_prediction": float(result.predictions[-1, -1]),
        "spectral_radius": radius,
        "converges": None if radius is None else radius < 1,
        "overflowed": result.overflowed,
    }


def run(options: SineOptions, output: Path) -> dict[str, Any]:
    """Run the study, write its tables and figures to ``output``, and return its numbers."""
    runs = options.named_runs()
    # Simulating is quick, and finds a bad setting before any file is written.
    results = {name: simulate(settings) for name, settings in runs.items()}
    signals, responses = set(), set()
    for name, settings in runs.items():
        result, cell = results[name][0], build_cell(settings)
        epochs = np.arange(1, len(result.mse) + 1)
        write_columns(output / f"{name}_mse.csv", epoch=epochs, mse=result.mse)
        write_columns(
            output / f"{name}_last_epoch.csv",
            x=result.x[-1],
            y=result.y[-1],
            prediction=result.predictions[-1],
        )
        roots = ", ".join(f"{root:.4g}" for root in cell.roots)
        plot_online_pass(
            result.x,
            result.y,
            result.predictions,
            output / f"{name}.png",
            tau=cell.tau,
            supervised_epochs=settings.epochs,
            title=f"{name}: roots {roots};  λ = {cell.lam:g},  τ' = {cell.tau:g}",
        )
        if roots not in responses:
            responses.add(roots)
            plot_impulse_response(cell, output / f"{name}_impulse_response.png")
        if settings.signal not in signals:
            signals.add(settings.signal)
            data = SineWave(settings.signal, tau=settings.tau)
            curves = {"input x": data.x, "derivative x'": data.velocity, "target y": data.y}
            plot_signal(data.times, curves, output / f"input_{settings.signal}.png")
    rows = {name: row for name, (_, row) in results.items()}
    return summarise(rows, output / "summary.csv", _HEADINGS)
