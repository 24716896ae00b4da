"""The experiments besides the single run. To add one, give it an entry in `STUDIES`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Protocol

from trg_torch.experiments.sequences.options import SequencesOptions
from trg_torch.experiments.sine.options import CausalityOptions, SineOptions
from trg_torch.experiments.sweep.options import SweepOptions
from trg_torch.experiments.table.options import TableOptions
from trg_torch.readers.options import ReadOptions
from trg_torch.tasks.options import DataOptions, ModelOptions

SINGLE_RUN = "single"


class StudySettings(Protocol):
    """What a study reads of the command's settings."""

    data: DataOptions
    model: ModelOptions
    reading: ReadOptions
    run: Any
    study: Any


@dataclass(frozen=True)
class Study:
    """An experiment whose options stand under its name, as in `--sine.lam`.

    Attributes:
        title: The heading of its flags.
        options: A dataclass with an `Args` docstring, from a module that imports quickly.
        datasets: Where it applies.
        run: Writes its files to a folder and returns what goes into metrics.json. Its options are
            `settings.study`. The device is "cpu" unless "accelerator" is among `shared`.
        shared: The keys of a single run that it also reads, such as "seed" or "rule".
    """

    title: str
    options: type
    datasets: tuple[str, ...]
    run: Callable[[StudySettings, Path, str], dict[str, Any]]
    shared: tuple[str, ...] = ()


def _sine(settings: StudySettings, output: Path, device: str) -> dict[str, Any]:
    from trg_torch.experiments.sine import study

    return study.run(settings.study, output)


def _causality(settings: StudySettings, output: Path, device: str) -> dict[str, Any]:
    from trg_torch.experiments.sine import causality

    return causality.run(settings.study, output)


def _sweep(settings: StudySettings, output: Path, device: str) -> dict[str, Any]:
    from trg_torch.experiments.sweep import study
    from trg_torch.experiments.sweep.grid import SweepGrid

    grid = SweepGrid(settings.study, settings.data, settings.model, settings.reading.rasta, device)
    return study.run(grid, output, nearest_label=settings.run.baselines)


def _table(settings: StudySettings, output: Path, device: str) -> dict[str, Any]:
    from trg_torch.experiments.table import study

    return study.run(settings.study, settings.data, output, device)


def _sequences(settings: StudySettings, output: Path, device: str) -> dict[str, Any]:
    from trg_torch.experiments.sequences import study

    return study.run(settings.study, settings.data, output)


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
        (
            *(field.name for field in fields(DataOptions) + fields(ModelOptions)),
            "rasta",
            "baselines",
            "accelerator",
        ),
    ),
    "table": Study(
        "The paper's result table (--dataset mnist_video --experiment table)",
        TableOptions,
        ("mnist_video",),
        _table,
        ("data_dir", "seed", "clips", "frames_per_clip", "accelerator"),
    ),
    "sequences": Study(
        "The paper's table of walks (--dataset mnist_walk01 --experiment sequences)",
        SequencesOptions,
        _WALKS,
        _sequences,
        ("data_dir", "seed"),
    ),
}
