"""Streams for trg-torch."""
