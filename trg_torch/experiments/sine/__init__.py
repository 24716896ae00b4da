"""The one-dimensional study, and causal against non-causal solutions."""
