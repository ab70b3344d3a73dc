"""Experiment files, presets, and the running of them into run folders."""
