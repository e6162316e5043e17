"""The methods for chains given by rules. Each recognises a structure, and never a model."""
