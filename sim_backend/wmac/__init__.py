"""The wireless multiple-access channel, at the level of symbols or slot energies."""
