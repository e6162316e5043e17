"""Documents from derivations."""
