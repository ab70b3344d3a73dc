"""Slot powers to IQ samples and IQ samples to slot energies."""
