"""The growing graph. It sees no labels."""

from trg_torch.graph.temporal_graph import TemporalGraph

__all__ = ["TemporalGraph"]
