"""A bench: radios and a waveform, working as a medium."""
