"""The model families, as frozen data, and their files."""
