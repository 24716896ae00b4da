"""Pictures of the cell: its impulse response, and how it follows a periodic signal."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from trg_torch.cell import LinearDynamicsCell

_DPI = 90
_TARGET, _MODEL = "0.45", "C0"


def plot_impulse_response(cell: LinearDynamicsCell, path: str | Path) -> None:
    """Draw g(t) while it rises, and over the cell's whole memory."""
    rates = np.maximum(np.abs(np.real(cell.roots)), 1e-10)
    memory = 5 / rates.min()
    rise = min(10 / np.sort(rates)[1], memory / 4)
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = zip(figure.subplots(1, 2), (rise, memory), ("Onset", "Memory"), strict=True)
    for axes, end, title in panels:
        times = np.linspace(0, end, 600)
        axes.plot(times, cell.impulse_response(times.tolist()).detach().cpu(), color=_MODEL)
        if 1 <= end / cell.tau <= 60:
            steps = np.arange(cell.tau, end, cell.tau)
            felt = cell.impulse_response(steps.tolist()).detach().cpu()
            axes.plot(steps, felt, "o", color="C1", markersize=4, label="later steps")
            axes.legend()
        axes.set(title=title, xlabel="time", ylabel="g")
    figure.suptitle("Impulse response, roots " + ", ".join(f"{r:.4g}" for r in cell.roots))
    figure.savefig(path, dpi=_DPI)


def plot_signal(times: ArrayLike, curves: Mapping[str, ArrayLike], path: str | Path) -> None:
    """Draw named curves over one period."""
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    for label, values in curves.items():
        axes.plot(times, values, label=label)
    axes.set(xlabel="time")
    axes.legend()
    figure.savefig(path, dpi=_DPI)


def plot_online_pass(
    x: np.ndarray,
    y: np.ndarray,
    predictions: np.ndarray,
    path: str | Path,
    *,
    tau: float,
    supervised_epochs: int,
    title: str,
) -> None:
    """Draw the paper's four panels from (epochs, N) arrays."""
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    (whole, errors), (by_input, by_time) = figure.subplots(2, 2)
    epochs, count = predictions.shape
    times = (np.arange(predictions.size).reshape(epochs, count) + 0.5) * tau

    whole.plot(times.ravel(), predictions.ravel(), color=_MODEL, linewidth=1)
    whole.set(title="Whole run", xlabel="cell time", ylabel="f")
    if supervised_epochs < epochs:
        start = supervised_epochs * count * tau
        whole.axvspan(start, times[-1, -1], color="0.92", label="no supervision")
        whole.legend()

    mse = ((predictions - y) ** 2).mean(axis=1)
    errors.plot(np.arange(1, epochs + 1), mse, color=_MODEL, marker="." if epochs <= 50 else "")
    finite = mse[np.isfinite(mse)]
    if len(finite) and finite.max() > 100 * finite.min() > 0:
        errors.set_yscale("log")
    elif len(finite) and finite.max() > 0:
        errors.set_ylim(0, 1.1 * finite.max())
    errors.set(title="Error by epoch", xlabel="epoch", ylabel="MSE")
    errors.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))

    for axes, along, style in ((by_input, x[-1], "."), (by_time, times[-1] - times[-1, 0], "-")):
        axes.plot(along, y[-1], style, color=_TARGET, label="target")
        axes.plot(along, predictions[-1], style, color=_MODEL, label="prediction")
    by_input.set(title="Last epoch, by input", xlabel="x")
    by_input.locator_params(axis="x", nbins=5)
    by_time.set(title="Last epoch, by time", xlabel="cell time within the epoch")
    by_time.legend()
    figure.suptitle(title + ("  (overflowed)" if np.isnan(predictions[-1, -1]) else ""))
    figure.savefig(path, dpi=_DPI)


def plot_causality(
    path: str | Path,
    *,
    title: str,
    lam: float,
    solutions: Mapping[str, np.ndarray],
    green: Mapping[str, np.ndarray],
    convergence: Mapping[str, np.ndarray],
    stability: Mapping[str, np.ndarray],
) -> None:
    """Draw the global solutions, their Green's functions, and when the online pass gets there."""
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    (functions, kernels), (gaps, radii) = figure.subplots(2, 2)

    functions.plot(solutions["time"], solutions["target"], color=_TARGET, label="target")
    for axes, curves in ((functions, solutions), (kernels, green)):
        axes.plot(curves["time"], curves["causal"], color=_MODEL, label="causal")
        axes.plot(curves["time"], curves["noncausal"], "--", color="C1", label="non-causal")
    if "minimum" in solutions:
        # Early errors weigh so little that the minimum can leave the picture there.
        functions.set_ylim(functions.get_ylim())
        functions.plot(solutions["time"], solutions["minimum"], color="C2", label="minimum of Φ")
    functions.set(title="Periodic solutions", xlabel="time")
    kernels.set(title="Green's functions", xlabel="time")
    peak = np.abs(green["causal"]).max()
    if np.abs(green["noncausal"]).max() > 100 * peak:
        kernels.set_ylim(-10 * peak, 10 * peak)

    gaps.semilogy(convergence["epoch"], np.maximum(convergence["gap"], 1e-16), color=_MODEL)
    gaps.set(title="Online pass against periodic solution", xlabel="epoch", ylabel="largest gap")

    radius = 10 ** np.clip(stability["log10_radius"], -20, 20)
    radii.loglog(stability["lam_size"], radius, color=_MODEL)
    radii.axhline(1, color=_TARGET, linewidth=1)
    radii.axvline(abs(lam), color="C3", linestyle=":", label=f"λ = {lam:g}")
    radii.set(xlim=(abs(lam) / 1e4, abs(lam) * 1e4), ylim=(1e-6, 1e6))
    radii.set(title="One-period map", xlabel="|λ|", ylabel="spectral radius")
    for axes in (functions, kernels, radii):
        axes.legend(fontsize="small")
    figure.suptitle(title)
    figure.savefig(path, dpi=_DPI)
