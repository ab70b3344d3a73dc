"""A testbed for over-the-air computation."""

__version__ = "0.1.0"
