"""What the compiled loops share."""

from trg_torch.kernels.cache import are_cached
from trg_torch.kernels.compiler import kernel, subroutine

__all__ = ["are_cached", "kernel", "subroutine"]
