"""A run while it goes: its status, its metrics on the disk, and a page that follows it."""
