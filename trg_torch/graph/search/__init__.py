"""Exact nearest-node search: a sketch on a CPU, cdist blocks on a device."""
