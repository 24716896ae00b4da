"""The linear ODE that carries predictions through time, and a layer made of it."""

from trg_torch.cell.layer import LinearDynamicsCell
from trg_torch.cell.stack import LinearDynamics

__all__ = ["LinearDynamics", "LinearDynamicsCell"]
