"""Codes, which put values into slot powers, and the medium that carries them."""
