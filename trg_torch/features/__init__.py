"""Modules that turn raw frames into the vectors that the graph compares."""
