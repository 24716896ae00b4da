"""Learn a classifier from a stream in one online pass, from a handful of labels."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "TRG",
    "DivergenceError",
    "LinearDynamics",
    "LinearDynamicsCell",
    "Segmenter",
    "TemporalGraph",
]

if TYPE_CHECKING:
    from trg_torch.cell import LinearDynamics, LinearDynamicsCell
    from trg_torch.graph import TemporalGraph
    from trg_torch.model import TRG
    from trg_torch.rules.base import DivergenceError
    from trg_torch.timeline.segmenter import Segmenter
else:
    # Loaded on first use, so that `--help` does not wait for torch, nor the cell for numba.
    _HOMES = {
        "TRG": ".model",
        "DivergenceError": ".rules.base",
        "LinearDynamics": ".cell",
        "LinearDynamicsCell": ".cell",
        "Segmenter": ".timeline.segmenter",
        "TemporalGraph": ".graph",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
