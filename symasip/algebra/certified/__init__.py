"""Numbers with proved digits."""
