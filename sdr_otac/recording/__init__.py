"""IQ recordings."""
