"""What the loop asks of a problem, its checks, and the problems that wrap another."""
