"""Readers for recordings on disk."""
