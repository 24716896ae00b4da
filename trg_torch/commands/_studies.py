"""The experiments besides the single run. To add one, give it an entry in `STUDIES`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trg_torch.experiments.sine_options import CausalityOptions, SineOptions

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


STUDIES = {
    "sine": Study("The one-dimensional study (--dataset sine)", SineOptions, ("sine",), _sine),
    "causality": Study(
        "Causal against non-causal (--dataset sine --experiment causality)",
        CausalityOptions,
        ("sine",),
        _causality,
    ),
}
