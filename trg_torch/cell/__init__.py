"""The linear ODE that carries predictions through time."""

from trg_torch.cell.layer import LinearDynamicsCell

__all__ = ["LinearDynamicsCell"]
