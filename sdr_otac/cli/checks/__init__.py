"""Checking an installation and a bench, and making a bench safe."""
