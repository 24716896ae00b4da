"""The paper's table of random walks."""
