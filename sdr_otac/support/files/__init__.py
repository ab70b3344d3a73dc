"""Reading and writing users' files: text, settings and safe replacement."""
