"""The paper's result table."""
