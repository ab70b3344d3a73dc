"""What every other package needs: errors, notices, randomness, files and plug-ins."""
