"""The radio interface and the drivers."""
