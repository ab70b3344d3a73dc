"""The former name of `impairments`, for the emulators."""

from sim_backend.air.impairments import amplitude, quantise

__all__ = ["amplitude", "quantise"]
