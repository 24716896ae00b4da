"""The diffusion rule: all node values from one solve over the graph."""

from trg_torch.rules.diffusion.affinity import diffusion_adjacency
from trg_torch.rules.diffusion.propagation import class_shares
from trg_torch.rules.diffusion.solver import Adjacency, solve

__all__ = ["Adjacency", "class_shares", "diffusion_adjacency", "solve"]
