"""One file for each language that a formula or a model is exported to."""
