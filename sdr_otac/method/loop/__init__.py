"""The one agent loop, and what it asks of a scheme."""
