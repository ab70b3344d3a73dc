"""Grids of experiments, spread over cores or a cluster."""
