"""The one agent loop, and the schemes that take its exchange step."""
