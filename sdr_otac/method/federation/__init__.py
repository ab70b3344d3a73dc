"""What a server and its clients need beside an aggregator: a common scale, and a way back."""
