"""The diffusion rule: all node values from one solve over the graph."""
