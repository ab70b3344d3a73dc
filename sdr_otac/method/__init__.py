"""The mathematics: problems, the local step, the codes, and the one loop that joins them."""
