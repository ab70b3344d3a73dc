"""What the loop asks of a problem, and the problems that wrap another."""
