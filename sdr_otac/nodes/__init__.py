"""One process for each radio, with only the air between them, and the merging of their results."""
