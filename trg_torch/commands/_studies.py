"""The experiments besides the single run. To add one, give it an entry in `STUDIES`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trg_torch.experiments.options import DataOptions, ModelOptions
from trg_torch.experiments.sine_options import CausalityOptions, SineOptions
from trg_torch.experiments.study_options import SequencesOptions, SweepOptions, TableOptions

if TYPE_CHECKING:
    from ._settings import Settings

SINGLE_RUN = "single"


@dataclass(frozen=True)
class Study:
    """An experiment whose options stand under its name, as in `--sine.lam`.

    Attributes:
        title: The heading of its flags.
        options: A dataclass with an `Args` docstring, from a module that imports quickly.
        datasets: Where it applies.
        run: Writes its files to a folder and returns what goes into metrics.json. Its options are
            `settings.study`.
        shared: The keys of a single run that it also reads, such as "seed" or "rule".
    """

    title: str
    options: type
    datasets: tuple[str, ...]
    run: Callable[[Settings, Path], dict[str, Any]]
    shared: tuple[str, ...] = ()


def _sine(settings: Settings, output: Path) -> dict[str, Any]:
    from trg_torch.experiments import sine

    return sine.run(settings.study, output)


def _causality(settings: Settings, output: Path) -> dict[str, Any]:
    from trg_torch.experiments import causality

    return causality.run(settings.study, output)


def _sweep(settings: Settings, output: Path) -> dict[str, Any]:
    from trg_torch.experiments import sweep, sweep_grid

    grid = sweep_grid.Grid(settings.study, settings.data, settings.model, settings.reading.rasta)
    return sweep.run(grid, output, nearest_label=settings.run.baselines)


def _table(settings: Settings, output: Path) -> dict[str, Any]:
    from trg_torch.experiments import table

    return table.run(settings.study, settings.data, output)


def _sequences(settings: Settings, output: Path) -> dict[str, Any]:
    from trg_torch.experiments import sequences

    return sequences.run(settings.study, settings.data, output)


_WALKS = "mnist_walk01", "mnist_walk012"

STUDIES = {
    "sine": Study("The one-dimensional study (--dataset sine)", SineOptions, ("sine",), _sine),
    "causality": Study(
        "Causal against non-causal (--dataset sine --experiment causality)",
        CausalityOptions,
        ("sine",),
        _causality,
    ),
    "sweep": Study(
        "A grid of settings (--experiment sweep)",
        SweepOptions,
        ("mnist_video", *_WALKS, "vowels"),
        _sweep,
        (*(own.name for own in fields(DataOptions) + fields(ModelOptions)), "rasta", "baselines"),
    ),
    "table": Study(
        "The paper's result table (--dataset mnist_video --experiment table)",
        TableOptions,
        ("mnist_video",),
        _table,
        ("data_dir", "seed", "clips", "frames_per_clip"),
    ),
    "sequences": Study(
        "The paper's table of walks (--dataset mnist_walk01 --experiment sequences)",
        SequencesOptions,
        _WALKS,
        _sequences,
        ("data_dir", "seed"),
    ),
}
