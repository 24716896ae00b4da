"""Opening what a learnable cell of version 0.3 or before saved.

Its parameters were float64, and a τ and λ that all channels shared were scalars.
"""

from functools import cache
from typing import Any

from torch import Tensor, nn
from torch.optim.optimizer import Optimizer, register_optimizer_step_pre_hook

# What torch's optimizers keep as a scalar for a parameter of any shape.
_SCALAR_STATES = "step", "mu_product", "eta", "mu"


def widen_scalars(module: nn.Module, state_dict: dict[str, Any], prefix: str) -> None:
    """Give saved scalars their shape (1,), also in the state of their optimizer."""
    for name, parameter in module.named_parameters(recurse=False):
        saved = state_dict.get(prefix + name)
        if isinstance(saved, Tensor) and saved.shape == () and parameter.shape == (1,):
            state_dict[prefix + name] = saved[None]
            vars(parameter)["saved_as_scalar"] = True
            _watch_optimizers()


@cache
def _watch_optimizers() -> None:
    register_optimizer_step_pre_hook(_widen_state)


def _widen_state(optimizer: Optimizer, *_: Any) -> None:
    for parameter, state in optimizer.state.items():
        if getattr(parameter, "saved_as_scalar", False):
            for key, value in state.items():
                if isinstance(value, Tensor) and value.shape == () and key not in _SCALAR_STATES:
                    state[key] = value[None]
