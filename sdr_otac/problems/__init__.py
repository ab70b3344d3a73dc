"""What agents solve together."""
