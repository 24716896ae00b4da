"""Learn a classifier from a stream in one online pass, from a handful of labels."""

from ._rule import DivergenceError
from .cell import LinearDynamicsCell
from .graph import TemporalGraph
from .model import TRG

__all__ = ["TRG", "DivergenceError", "LinearDynamicsCell", "TemporalGraph"]
