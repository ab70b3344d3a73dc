"""Impaired radios on a shared sample-level air."""
