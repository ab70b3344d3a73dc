"""Procedures that measure a bench and write its profile."""
