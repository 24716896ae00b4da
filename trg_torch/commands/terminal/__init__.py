"""Flags, config files and messages."""
