"""Limits, and the checks of what users pass in."""
