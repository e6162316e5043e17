"""Claims, derivation files and verdicts."""
